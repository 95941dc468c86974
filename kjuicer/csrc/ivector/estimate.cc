#include "ivector/estimate.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "simd.h"

KJUICER_INLINED_BEGIN
namespace kjuicer {
namespace {

constexpr double kHighestThreshold = 0.99;

template <class Sum, class Term>
void add_scaled(Sum* __restrict sums, const Term* __restrict terms, Sum scale, size_t size) {
  for (size_t i = 0; i < size; ++i) sums[i] += scale * terms[i];
}

// For a symmetric matrix, the product is a weighted sum of its rows. Four are added at once.
void multiply_symmetric(const double* __restrict matrix, const double* __restrict vector,
                        double* __restrict product, size_t dim) {
  std::fill_n(product, dim, 0.0);
  size_t row = 0;
  for (; row + 4 <= dim; row += 4) {
    const double *a = matrix + row * dim, *b = a + dim, *c = b + dim, *d = c + dim;
    const double* x = vector + row;
    for (size_t i = 0; i < dim; ++i)
      product[i] += x[0] * a[i] + x[1] * b[i] + x[2] * c[i] + x[3] * d[i];
  }
  for (; row < dim; ++row) add_scaled(product, matrix + row * dim, vector[row], dim);
}

double dot(const std::vector<double>& a, const std::vector<double>& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

}  // namespace

IvectorEstimator::IvectorEstimator(const IvectorModel& model, Span<double> sums)
    : model_(model),
      sums_(sums.begin(), sums.end()),
      ivector_(model.dim),
      is_touched_(model.num_gaussians),
      counts_(model.num_gaussians),
      feature_sums_(model.num_gaussians * model.feature_dim),
      new_terms_(model.dim + model.packed_size()),
      matrix_(model.dim * model.dim) {
  if (sums.size != 1 + new_terms_.size()) throw InputError("the speaker is of another extractor");
  ivector_[0] = model.prior_offset;
}

void select_gaussians(const float* log_likelihoods, size_t num_gaussians, Share* best,
                      size_t count) {
  std::fill_n(best, count, Share{0, -INFINITY});
  for (size_t gaussian = 0; gaussian < num_gaussians; ++gaussian) {
    const float value = log_likelihoods[gaussian];
    if (!(value > best[count - 1].value)) continue;
    size_t place = count - 1;
    for (; place > 0 && best[place - 1].value < value; --place) best[place] = best[place - 1];
    best[place] = {int32_t(gaussian), value};
  }
}

void IvectorEstimator::add_frame(const Share* selected, const float* features, float weight) {
  if (weight == 0) return;
  best_.assign(selected, selected + model_.num_selected);

  // A frame of little weight is shared among fewer Gaussians.
  const double threshold = std::min(model_.min_post / std::abs(weight), kHighestThreshold);
  const float peak = best_[0].value;
  for (Share& share : best_) share.value = std::exp(share.value - peak);
  while (best_.size() > 1 && best_.back().value <= threshold) best_.pop_back();
  float total = 0;
  for (const Share& share : best_) total += share.value;
  const double cutoff = threshold * total;
  for (; best_.size() > 1 && best_.back().value < cutoff; best_.pop_back()) {
    total -= best_.back().value;
  }

  for (const auto [gaussian, value] : best_) {
    const float count = value / total * model_.posterior_scale * weight;
    if (!is_touched_[gaussian]) touched_.push_back(gaussian);
    is_touched_[gaussian] = true;
    counts_[gaussian] += count;
    add_scaled(&feature_sums_[gaussian * model_.feature_dim], features, count, model_.feature_dim);
  }
}

void IvectorEstimator::flush() {
  const size_t dim = model_.dim, feature_dim = model_.feature_dim, packed = model_.packed_size();
  with_simd([&] {
    std::fill(new_terms_.begin(), new_terms_.end(), 0.0f);
    for (const size_t gaussian : touched_) {
      for (size_t row = gaussian * feature_dim; row < (gaussian + 1) * feature_dim; ++row) {
        add_scaled(&new_terms_[0], model_.linear + row * dim, feature_sums_[row], dim);
        feature_sums_[row] = 0;
      }
      add_scaled(&new_terms_[dim], model_.quadratic + gaussian * packed, counts_[gaussian], packed);
      sums_[0] += counts_[gaussian];
      counts_[gaussian] = 0;
      is_touched_[gaussian] = false;
    }
    add_scaled(sums_.data() + 1, new_terms_.data(), 1.0, new_terms_.size());
  });
  touched_.clear();
}

const std::vector<double>& IvectorEstimator::solve() {
  const size_t dim = model_.dim;
  const double count = sums_[0], most = model_.max_count;
  if (!(count > 0)) {
    std::fill_n(ivector_.data(), dim, 0.0);
    ivector_[0] = model_.prior_offset;
    return ivector_;
  }
  // Strengthening the prior is the same as scaling the data down to max_count.
  const double prior = most > 0 ? std::max(count, most) / most : 1;
  const double* packed = sums_.data() + 1 + dim;
  for (size_t i = 0; i < dim; ++i) {
    for (size_t j = 0; j <= i; ++j) matrix_[i * dim + j] = matrix_[j * dim + i] = *packed++;
    matrix_[i * dim + i] += prior;
  }

  std::vector<double> residual(sums_.data() + 1, sums_.data() + 1 + dim), direction, image(dim);
  residual[0] += prior * model_.prior_offset;
  with_simd([&] {
    const auto multiply = [&](const double* vector) {
      multiply_symmetric(matrix_.data(), vector, image.data(), dim);
    };
    multiply(ivector_.data());
    add_scaled(residual.data(), image.data(), -1.0, dim);
    double size = dot(residual, residual);
    direction = residual;
    for (int step = 0; step < model_.solver_steps && size > 1e-30; ++step) {
      multiply(direction.data());
      const double length = size / dot(direction, image);
      add_scaled(ivector_.data(), direction.data(), length, dim);
      add_scaled(residual.data(), image.data(), -length, dim);
      const double next_size = dot(residual, residual);
      const double kept = next_size / size;
      for (size_t i = 0; i < dim; ++i) direction[i] = residual[i] + kept * direction[i];
      size = next_size;
    }
  });
  return ivector_;
}

}  // namespace kjuicer
KJUICER_INLINED_END
