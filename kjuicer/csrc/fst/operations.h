// Operations on transducers; kjuicer/fst/operations.py describes each.
#pragma once

#include "fst/builder.h"

namespace kjuicer {

// Weights that round to the same multiple of this count as equal.
constexpr float kWeightQuantum = 1.0f / 1024;

inline uint64_t quantized(float weight) {
  if (!(weight < 1e15f && weight > -1e15f)) return weight > 0 ? INT64_MAX : INT64_MIN;
  return int64_t(weight / kWeightQuantum + (weight < 0 ? -0.5f : 0.5f));
}

std::vector<FstArc> sorted_arcs(const FstView& fst, bool by_output);
bool is_sorted(const FstView& fst, bool by_output);
OwnedFst connect(const FstView& fst);
// `left` is sorted by output label, and `right` by input label.
OwnedFst compose(const FstView& left, const FstView& right);
OwnedFst determinize(const FstView& fst, bool use_log, size_t max_states);
OwnedFst minimize(const FstView& fst);
OwnedFst push_weights(const FstView& fst);
// Input labels from `first_erased` up become epsilons first.
OwnedFst merge_epsilons(const FstView& fst, int32_t first_erased);

}  // namespace kjuicer
