// A lattice as flat arrays; see kjuicer/lattice/lattice.py.
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

constexpr int32_t kFinal = -1;  // The destination of the arc that holds a final weight.

struct LatticeArc {
  int32_t src, dst, word;
  float graph, acoustic;
  int32_t begin, end;  // The arc's transition-ids are ids[begin:end].
};

struct LatticeView {
  int32_t start, num_states;
  Span<LatticeArc> arcs;  // Sorted by src.
  Span<int32_t> ids;

  // Throws unless every state number, range and weight is valid.
  void check() const;
  // The arcs of state s are first[s]..first[s + 1].
  std::vector<uint32_t> first_arcs() const;
};

struct Lattice {
  int32_t start = -1, num_states = 0;
  std::vector<LatticeArc> arcs;
  std::vector<int32_t> ids;

  LatticeView view() const {
    return {start, num_states, {arcs.data(), arcs.size()}, {ids.data(), ids.size()}};
  }
  void sort_arcs();
};

// How an arc's two weights and its word make one cost.
struct Scales {
  double graph = 1, acoustic = 1, word_penalty = 0;

  double cost(const LatticeArc& arc) const {
    if (arc.graph == kInfinity || arc.acoustic == kInfinity) return kInfinity;
    return graph * arc.graph + acoustic * arc.acoustic + (arc.word ? word_penalty : 0);
  }
};

// Keeps the states on complete paths, numbered so that every arc leads to a higher one, and
// roughly in order of time. Throws if the lattice has a cycle.
Lattice top_sorted(const LatticeView& lattice);

// The least cost from the start to each state, and from each state to the end.
// The lattice must be top-sorted.
std::vector<double> forward_costs(const LatticeView& lattice, const Scales& scales);
std::vector<double> backward_costs(const LatticeView& lattice, const Scales& scales);

// The arcs of the cheapest path, its final weight included. Empty if there is no path.
// The lattice must be top-sorted.
std::vector<int32_t> best_path(const LatticeView& lattice, const Scales& scales);

}  // namespace kjuicer
