// The inner step of Xu, Povey, Mangu and Zhu, "Minimum Bayes risk decoding and system combination
// based on a recursion for edit distance": aligning all paths of a lattice to one word sequence.
#pragma once

#include "lattice/lattice.h"

namespace kjuicer {

// A word that paths have at one position. `begin` and `end` are sums of frame times posterior.
struct SausageEntry {
  double position, word, posterior, begin, end;
};

struct Sausage {
  double risk;  // The expected edit distance.
  std::vector<SausageEntry> entries;
};

// The lattice must be top-sorted and connected. In `positions`, 0 is a place for an insertion.
Sausage sausage(const LatticeView& lattice, const Scales& scales, Span<int32_t> positions);

}  // namespace kjuicer
