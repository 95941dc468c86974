// Sums and searches over the paths of a lattice, which must be top-sorted and connected.
#pragma once

#include "lattice/lattice.h"

namespace kjuicer {

// The log of the summed weights of the paths from the start to each state. One more entry, the
// last, sums the complete paths.
std::vector<double> log_forward(const LatticeView& lattice, const Scales& scales);
// The same from each state to the end. The last entry is 0.
std::vector<double> log_backward(const LatticeView& lattice, const Scales& scales);

// The frames before each state on its longest path. One more entry, the last, is for the end.
std::vector<int64_t> state_times(const LatticeView& lattice);

// The arcs of the `count` cheapest paths, one path after another. Each ends with a final weight.
std::vector<int32_t> best_paths(const LatticeView& lattice, const Scales& scales, size_t count);

// The arcs of the cheapest of the paths whose words are the fewest edits from `reference`.
std::vector<int32_t> oracle_path(const LatticeView& lattice, const Scales& scales,
                                 Span<int32_t> reference);

// An arc's destination, where the state `num_states` stands for the end.
inline int32_t target(const LatticeView& lattice, const LatticeArc& arc) {
  return arc.dst == kFinal ? lattice.num_states : arc.dst;
}

}  // namespace kjuicer
