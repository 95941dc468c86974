#pragma once

#include "../bindings.h"
#include "lattice/lattice.h"

namespace kjuicer {

// What Lattice.packed gives and Lattice.unpack takes: the start, the number of states, the arcs
// and the transition-ids.
using PackedLattice = std::tuple<int32_t, int32_t, InArray<int32_t>, InArray<int32_t>>;
using LatticeResult = std::tuple<int32_t, int32_t, OutArray<int32_t>, OutArray<int32_t>>;

inline LatticeView checked_view(const PackedLattice& packed) {
  const auto& [start, num_states, arcs, ids] = packed;
  LatticeView view{start, num_states, records<LatticeArc>(arcs), span(ids)};
  view.check();
  return view;
}

inline LatticeResult pack(Lattice&& lattice) {
  return {lattice.start, lattice.num_states, to_array<int32_t>(std::move(lattice.arcs)),
          to_array<int32_t>(std::move(lattice.ids))};
}

}  // namespace kjuicer
