#include "features/stationarity.h"

#include <algorithm>
#include <cmath>

namespace kjuicer {
namespace {

constexpr size_t kMaxOrder = 100;
// The power of rounding to 16 bits. No residual is smaller, so digital silence is stationary.
constexpr double kNoiseFloor = 1.0 / 12;

// Running sums of lagged products from an origin, extended on demand. The autocorrelation or the
// covariances of any stretch are then differences of two of them.
class Predictor {
 public:
  explicit Predictor(const Statistic& statistic)
      : lags_(statistic.order + 1), covariance_(statistic.covariance) {
    if (statistic.order > kMaxOrder) throw InputError("the order of linear prediction is too high");
  }

  // The samples that must lie between the origin and a stretch.
  size_t history() const { return covariance_ ? lags_ - 1 : 0; }

  void restart(const float* origin, size_t longest) {
    origin_ = origin;
    covered_ = 0;
    sums_.resize((longest + 1) * lags_);
  }

  // The number of samples in [begin, end) times the log of their residual power.
  double coding_cost(size_t begin, size_t end) {
    extend(end);
    const double count = end - begin, floor = kNoiseFloor * count;
    const double error = covariance_ ? covariance_error(begin, end, floor)
                                     : autocorrelation_error(begin, end, floor);
    return count * std::log(error / count);
  }

  // Equation 3, for [begin, split) against [split, end).
  double log_ratio(size_t begin, size_t split, size_t end) {
    return 0.5 * (coding_cost(begin, end) - coding_cost(begin, split) - coding_cost(split, end));
  }

 private:
  void extend(size_t end) {
    for (; covered_ < end; ++covered_) {
      const double* before = &sums_[covered_ * lags_];
      double* after = &sums_[(covered_ + 1) * lags_];
      const float* sample = origin_ + covered_;
      const double value = *sample;
      const size_t reach = std::min(lags_, covered_ + 1);
      for (size_t k = 0; k < reach; ++k) after[k] = before[k] + value * *(sample - k);
      std::fill(after + reach, after + lags_, 0.0);
    }
  }

  // The residual energy if the signal is zero outside the stretch, by Levinson and Durbin.
  double autocorrelation_error(size_t begin, size_t end, double floor) const {
    double r[kMaxOrder + 1], a[kMaxOrder + 1];
    for (size_t k = 0; k < lags_; ++k) {
      r[k] = sums_[end * lags_ + k] - sums_[std::min(begin + k, end) * lags_ + k];
    }
    double error = sums_[end * lags_] - sums_[begin * lags_] + floor;
    for (size_t m = 1; m < lags_; ++m) {
      double rest = r[m];
      for (size_t k = 1; k < m; ++k) rest -= a[k] * r[m - k];
      const double reflection = a[m] = rest / error;
      for (size_t low = 1, high = m - 1; low <= high; ++low, --high) {
        const double first = a[low], second = a[high];
        a[low] = first - reflection * second;
        a[high] = second - reflection * first;
      }
      error = std::max(error - reflection * rest, floor);
    }
    return error;
  }

  // The residual energy if each sample is predicted from those really before it. Gaussian
  // elimination of the covariances of the lagged signals, from the highest lag down, leaves it as
  // the last pivot.
  double covariance_error(size_t begin, size_t end, double floor) {
    matrix_.resize(lags_ * lags_);
    const auto row = [&](size_t lag) { return &matrix_[lag * lags_]; };
    for (size_t low = 0; low < lags_; ++low) {
      const double* last = &sums_[(end - low) * lags_];
      const double* first = &sums_[(begin - low) * lags_];
      for (size_t k = 0; low + k < lags_; ++k) row(low + k)[low] = last[k] - first[k];
      row(low)[low] += floor;
    }
    for (size_t pivot = lags_ - 1; pivot > 0; --pivot) {
      const double* eliminated = row(pivot);
      const double inverse = 1 / std::max(eliminated[pivot], floor);
      for (size_t i = 0; i < pivot; ++i) {
        const double factor = eliminated[i] * inverse;
        double* target = row(i);
        for (size_t j = 0; j <= i; ++j) target[j] -= factor * eliminated[j];
      }
    }
    return std::max(matrix_[0], floor);
  }

  const size_t lags_;
  const bool covariance_;
  const float* origin_ = nullptr;
  size_t covered_ = 0;
  std::vector<double> sums_;    // [samples + 1, lags]
  std::vector<double> matrix_;  // [lags, lags], of which the lower triangle is used
};

}  // namespace

std::vector<int32_t> choose_windows(Span<float> signal, Span<int64_t> starts,
                                    const Statistic& statistic, double threshold,
                                    const WindowSearch& search) {
  const size_t shortest = search.min_window, longest = search.max_window;
  const size_t beside = search.right_window;
  if (!shortest || !search.step || !beside || shortest > longest ||
      std::max(longest, beside) > signal.size) {
    throw InputError("the windows are empty, or longer than the signal");
  }
  Predictor predictor(statistic);
  // How far before the shortest window one of this length begins.
  const auto lead = [&](size_t length) { return search.centered ? length / 2 - shortest / 2 : 0; };
  const size_t before = predictor.history() + lead(longest) + (search.centered ? beside : 0);
  const size_t extent = before - lead(longest) + longest + beside;
  const auto is_stationary = [&](size_t length) {
    const size_t begin = before - lead(length), end = begin + length;
    return predictor.log_ratio(begin, end, end + beside) <= threshold &&
           (!search.centered || predictor.log_ratio(begin - beside, begin, end) <= threshold);
  };
  std::vector<int32_t> windows(starts.size);
  for (size_t frame = 0; frame < starts.size; ++frame) {
    if (frame % 1024 == 1023) check_interrupt();
    if (starts[frame] < int64_t(before) || starts[frame] - before + extent > signal.size) {
      throw InputError("a window reaches outside the signal");
    }
    predictor.restart(signal.data + starts[frame] - before, extent);
    size_t length = shortest;
    while (length < longest && is_stationary(length))
      length += std::min(search.step, longest - length);
    windows[frame] = static_cast<int32_t>(length);
  }
  return windows;
}

std::vector<double> change_ratios(Span<float> signal, const Statistic& statistic, size_t margin) {
  Predictor predictor(statistic);
  predictor.restart(signal.data, signal.size);
  std::vector<double> ratios(signal.size);
  const size_t begin = predictor.history();
  for (size_t split = begin + std::max<size_t>(margin, 1); split < signal.size; ++split) {
    if (split % 65536 == 0) check_interrupt();
    if (signal.size - split >= margin)
      ratios[split] = predictor.log_ratio(begin, split, signal.size);
  }
  return ratios;
}

}  // namespace kjuicer
