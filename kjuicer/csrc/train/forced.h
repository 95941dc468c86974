// Viterbi and forward-backward through the small graph of one transcript.
//
// Few of its states are in the beam at a time, so asking for scores as they are needed is many
// times cheaper than the whole matrix that the general search takes.
#pragma once

#include <vector>

#include "fst/fst.h"
#include "train/frame_scores.h"

namespace kjuicer {

struct ForcedOptions {
  float beam, acoustic_scale;
  size_t min_active;
  bool want_posteriors;
};

struct ForcedResult {
  // Of the best path, or with posteriors of all paths. Infinite if none reached a final state.
  double cost = kInfinity;
  std::vector<int32_t> alignment;
  std::vector<int32_t> frames, labels;  // With `weights`, the posteriors. A pair may repeat.
  std::vector<float> weights;
};

// An arc with the input label i is scored by pdfs[i], and costs[i] is added to its weight.
ForcedResult force_align(const FstView& graph, Span<int32_t> pdfs, Span<float> costs,
                         FrameScores& scores, const ForcedOptions& options);

}  // namespace kjuicer
