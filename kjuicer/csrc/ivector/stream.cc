#include "ivector/stream.h"

#include <algorithm>
#include <cmath>

namespace kjuicer {
namespace {

constexpr size_t kFramesAtOnce = 72;

template <class T>
void drop_first(std::vector<T>& values, size_t count) {
  values.erase(values.begin(), values.begin() + count);
}

}  // namespace

IvectorStream::IvectorStream(const IvectorModel& model, const IvectorFront& front, OnlineCmvn cmvn,
                             Span<double> sums)
    : model_(model),
      front_(front),
      cmvn_(std::move(cmvn)),
      estimator_(model, sums),
      heard_(2 * (cmvn_.dim() + 1)) {
  if (!front.lda->takes({(front.left + 1 + front.right) * cmvn_.dim()}) ||
      front.lda->num_outputs != model.feature_dim || !front.ubm->takes({2 * model.feature_dim}) ||
      front.ubm->num_outputs != model.num_gaussians || model.num_selected == 0 ||
      model.num_selected > model.num_gaussians) {
    throw InputError("the arrays of the i-vector extractor disagree in size");
  }
}

void IvectorStream::hear(const float* frame) {
  const size_t dim = cmvn_.dim();
  plain_.insert(plain_.end(), frame, frame + dim);
  normalized_.resize(plain_.size());
  cmvn_.normalize(frame, &normalized_[normalized_.size() - dim]);
  ++num_accepted_;
  if (!std::all_of(frame, frame + dim, [](float value) { return std::isfinite(value); })) return;
  for (size_t i = 0; i < dim; ++i) {
    heard_[i] += frame[i];
    heard_[dim + 1 + i] += double(frame[i]) * frame[i];
  }
  ++heard_[dim];
}

void IvectorStream::accept(const float* features, size_t count, size_t width, bool is_last) {
  if (count > 0 && width < cmvn_.dim()) throw InputError("the features have too few values");
  forget_old_frames();
  for (size_t row = 0; row < count; ++row) hear(features + row * width);
  const size_t end = num_accepted_ - (is_last ? 0 : std::min(front_.right, num_accepted_));
  while (num_frames() < end) select(std::min(kFramesAtOnce, end - num_frames()));
  const size_t needed = num_frames() - std::min(front_.left, num_frames());
  drop_first(plain_, (needed - first_held_) * cmvn_.dim());
  drop_first(normalized_, (needed - first_held_) * cmvn_.dim());
  first_held_ = needed;
}

// Frames go in bulk, since that moves all the others.
void IvectorStream::forget_old_frames() {
  oldest_revisable_ = num_frames() - std::min(front_.revisable_frames, num_frames());
  const size_t count = oldest_revisable_ - first_;
  if (count < front_.revisable_frames) return;
  drop_first(selected_, count * model_.num_selected);
  drop_first(features_, count * model_.feature_dim);
  drop_first(weights_, count);
  first_ += count;
}

// The LDA of the next `count` frames. The utterance's first and last frames repeat.
void IvectorStream::project(const std::vector<float>& frames, size_t count, Target target) const {
  const size_t dim = cmvn_.dim(), spliced = front_.left + 1 + front_.right;
  std::vector<const float*> starts(count + spliced - 1);
  for (size_t i = 0; i < starts.size(); ++i) {
    const size_t time = std::max(num_frames() + i, front_.left) - front_.left;
    starts[i] = &frames[(std::min(time, num_accepted_ - 1) - first_held_) * dim];
  }
  std::vector<Rows> parts;
  for (size_t offset = 0; offset < spliced; ++offset) parts.push_back({&starts[offset], dim});
  front_.lda->apply({parts.data(), parts.size()}, target);
}

void IvectorStream::select(size_t count) {
  const size_t dim = model_.feature_dim, gaussians = model_.num_gaussians, known = weights_.size();
  features_.resize((known + count) * dim);
  const auto& used = front_.estimates_from_normalized ? normalized_ : plain_;
  project(used, count, {&features_[known * dim], count, dim});
  powers_.resize(count * 2 * dim);
  project(normalized_, count, {powers_.data(), count, 2 * dim});
  const float* starts[kFramesAtOnce];
  for (size_t row = 0; row < count; ++row) {
    float* const powers = &powers_[row * 2 * dim];
    for (size_t i = 0; i < dim; ++i) powers[dim + i] = powers[i] * powers[i];
    starts[row] = powers;
  }
  likelihoods_.resize(count * gaussians);
  const Rows rows{starts, 2 * dim};
  front_.ubm->apply({&rows, 1}, {likelihoods_.data(), count, gaussians});
  selected_.resize((known + count) * model_.num_selected);
  for (size_t row = 0; row < count; ++row) {
    select_gaussians(&likelihoods_[row * gaussians], gaussians,
                     &selected_[(known + row) * model_.num_selected], model_.num_selected);
  }
  weights_.resize(known + count);
}

std::vector<float> IvectorStream::estimate(size_t first, Span<double> weights, Span<int64_t> ends) {
  if (first + weights.size > num_frames()) throw InputError("there are more weights than frames");
  size_t done = 0;
  const auto add_until = [&](size_t end) {
    for (; done < std::min(end, weights.size); ++done) {
      if (first + done < oldest_revisable_) continue;
      const size_t row = first + done - first_;
      const float change = weights[done] - weights_[row];
      weights_[row] = weights[done];
      estimator_.add_frame(&selected_[row * model_.num_selected],
                           &features_[row * model_.feature_dim], change);
    }
    estimator_.flush();
  };
  std::vector<float> result;
  for (const int64_t end : ends) {
    add_until(end);
    const std::vector<double>& ivector = estimator_.solve();
    result.push_back(ivector[0] - model_.prior_offset);
    result.insert(result.end(), ivector.begin() + 1, ivector.end());
  }
  if (done < weights.size) add_until(weights.size);
  return result;
}

}  // namespace kjuicer
