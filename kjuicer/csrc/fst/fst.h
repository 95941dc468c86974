// A transducer as flat arrays; see kjuicer/fst/fst.py.
#pragma once

#include "common.h"

namespace kjuicer {

struct FstArc {
  int32_t ilabel, olabel;
  float weight;
  int32_t next;
};

struct FstView {
  int64_t start;
  Span<float> finals;
  Span<int64_t> offsets;
  Span<FstArc> arcs;

  size_t num_states() const { return finals.size; }
  Span<FstArc> arcs_of(size_t state) const {
    return {arcs.data + offsets[state], size_t(offsets[state + 1] - offsets[state])};
  }
  // Throws unless every offset, state number, label and weight is valid.
  void check() const { check_block(0, num_states()); }
  // The same for a view of some consecutive states, from `first` on, of an FST of `total` states.
  void check_block(int64_t first, int64_t total) const;
};

}  // namespace kjuicer
