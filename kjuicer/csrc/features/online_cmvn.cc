#include "features/online_cmvn.h"

#include <algorithm>
#include <cmath>

namespace kjuicer {

OnlineCmvn::OnlineCmvn(std::vector<uint8_t> is_normalized, bool has_variances, size_t window,
                       std::vector<Filler> fillers)
    : is_normalized_(std::move(is_normalized)),
      has_variances_(has_variances),
      window_(std::max<size_t>(window, 1)),
      fillers_(std::move(fillers)),
      sums_(dim() + 1 + (has_variances ? dim() : 0)) {
  for (const Filler& filler : fillers_) {
    if (filler.stats.size() < sums_.size() || !(filler.stats[dim()] > 0))
      throw InputError("the CMVN statistics do not fit the features");
  }
}

void OnlineCmvn::count(const float* frame, double weight) {
  const size_t size = dim();
  double* const sums = sums_.data();
  for (size_t i = 0; i < size; ++i) sums[i] += weight * frame[i];
  sums[size] += weight;
  if (!has_variances_) return;
  for (size_t i = 0; i < size; ++i) sums[size + 1 + i] += weight * frame[i] * frame[i];
}

void OnlineCmvn::normalize(const float* frame, float* result) {
  const size_t size = dim();
  if (num_frames_ < window_) frames_.resize((num_frames_ + 1) * size);
  float* const oldest = frames_.data() + num_frames_ % window_ * size;
  if (num_frames_++ >= window_) count(oldest, -1);
  std::copy_n(frame, size, oldest);
  count(frame, 1);

  filled_ = sums_;
  double* const filled = filled_.data();
  for (const Filler& filler : fillers_) {
    const double share = std::min(window_ - filled[size], filler.most) / filler.stats[size];
    if (!(share > 0)) continue;
    for (size_t i = 0; i < filled_.size(); ++i) filled[i] += share * filler.stats[i];
  }
  const double scale = 1 / filled[size];
  for (size_t i = 0; i < size; ++i) {
    const double mean = filled[i] * scale;
    double value = frame[i] - mean;
    if (has_variances_)
      value /= std::sqrt(std::max(filled[size + 1 + i] * scale - mean * mean, 1e-20));
    result[i] = is_normalized_[i] ? value : frame[i];
  }
}

}  // namespace kjuicer
