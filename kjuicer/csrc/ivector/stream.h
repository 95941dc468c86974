// One utterance's way from features to i-vectors. kjuicer/acoustic/ivector explains the method.
#pragma once

#include "acoustic/layer.h"
#include "features/online_cmvn.h"
#include "ivector/estimate.h"

namespace kjuicer {

// The steps before the estimate. The layers must outlive the streams.
struct IvectorFront {
  const Layer* lda;    // Of the spliced frames.
  const Layer* ubm;    // From the result and its squares, to the log-likelihoods.
  size_t left, right;  // The context of splicing.
  bool estimates_from_normalized;
  size_t revisable_frames;
};

class IvectorStream {
 public:
  // `sums` are those of IvectorEstimator, from the speaker's earlier utterances.
  IvectorStream(const IvectorModel& model, const IvectorFront& front, OnlineCmvn cmvn,
                Span<double> sums);

  // Each of `count` rows has `width` values, of which the first are used.
  void accept(const float* features, size_t count, size_t width, bool is_last);
  // The frames that have the context to be counted.
  size_t num_frames() const { return first_ + weights_.size(); }
  // Gives the frames from `first` these weights, in place of any that they had. Returns the
  // i-vector, less its prior, after each of `ends` of those frames.
  std::vector<float> estimate(size_t first, Span<double> weights, Span<int64_t> ends);

  const std::vector<double>& sums() const { return estimator_.sums(); }
  // The CMVN statistics of the finite frames so far, [2, dim + 1].
  const std::vector<double>& heard() const { return heard_; }

 private:
  void hear(const float* frame);
  void project(const std::vector<float>& frames, size_t count, Target target) const;
  void select(size_t count);
  void forget_old_frames();

  IvectorModel model_;
  IvectorFront front_;
  OnlineCmvn cmvn_;
  IvectorEstimator estimator_;
  std::vector<double> heard_;
  // The frames that splicing still needs, from the number `first_held_` on.
  std::vector<float> plain_, normalized_;
  size_t first_held_ = 0, num_accepted_ = 0;
  // From the frame `first_` on: the likeliest Gaussians, the features and the weight so far.
  std::vector<Share> selected_;
  std::vector<float> features_, weights_;
  size_t first_ = 0, oldest_revisable_ = 0;
  std::vector<float> powers_, likelihoods_;
};

}  // namespace kjuicer
