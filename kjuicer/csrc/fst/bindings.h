#pragma once

#include "../bindings.h"
#include "fst/fst.h"

namespace kjuicer {

// What Fst.packed gives: the start, the final weights, the offsets and the arcs.
using PackedFst = std::tuple<int64_t, InArray<float>, InArray<int64_t>, InArray<int32_t>>;

inline FstView checked_view(const PackedFst& packed) {
  const auto& [start, finals, offsets, arcs] = packed;
  FstView view{start, span(finals), span(offsets), records<FstArc>(arcs)};
  view.check();
  return view;
}

}  // namespace kjuicer
