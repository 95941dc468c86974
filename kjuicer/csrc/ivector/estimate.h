// The inner loop of online i-vector extraction. kjuicer/acoustic/ivector explains the method.
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

struct IvectorModel {
  size_t num_gaussians, feature_dim, dim;
  const float* linear;     // [Gaussians, feature_dim, dim].
  const float* quadratic;  // [Gaussians, packed_size()].
  size_t num_selected;
  double min_post, posterior_scale, max_count, prior_offset;
  int solver_steps;

  size_t packed_size() const { return dim * (dim + 1) / 2; }
};

struct Share {
  int32_t gaussian;
  float value;
};

// Writes the `count` likeliest Gaussians of a frame, best first, with their log-likelihoods.
void select_gaussians(const float* log_likelihoods, size_t num_gaussians, Share* best,
                      size_t count);

// Its sums are the count, the linear term and the packed quadratic term, all without the prior.
class IvectorEstimator {
 public:
  IvectorEstimator(const IvectorModel& model, Span<double> sums);

  // Shares a frame among its selected Gaussians. A negative weight takes it back.
  void add_frame(const Share* selected, const float* features, float weight);
  // Moves those frames into `sums`. A Gaussian's tables are read once, however many it has.
  void flush();
  // Each solution starts from the one before.
  const std::vector<double>& solve();
  const std::vector<double>& sums() const { return sums_; }

 private:
  IvectorModel model_;
  std::vector<double> sums_, ivector_;
  std::vector<Share> best_;
  std::vector<size_t> touched_;
  std::vector<char> is_touched_;
  std::vector<float> counts_, feature_sums_, new_terms_;
  std::vector<double> matrix_;
};

}  // namespace kjuicer
