#pragma once

#include "lattice/lattice.h"

namespace kjuicer {

struct Determinized {
  Lattice lattice;
  double beam;  // Narrower than asked for if the memory ran out.
};

// Gives each word sequence one path, which has the alignment and both weights of its best path in
// the input. Arcs that are on no path within `beam` of the best are left out.
// Weights that differ by at most `delta` count as equal.
Determinized determinize(const LatticeView& lattice, const Scales& scales, double beam,
                         size_t max_bytes, float delta);

}  // namespace kjuicer
