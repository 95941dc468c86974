#include "features/stationarity.h"

#include <algorithm>
#include <cmath>

namespace kjuicer {
namespace {

constexpr size_t kMaxOrder = 100;
// The power of rounding to 16 bits. No residual is smaller, so digital silence is stationary.
constexpr double kNoiseFloor = 1.0 / 12;

// Running sums of lagged products from an origin, extended on demand. The autocorrelation of any
// stretch is then a difference of two of them.
class Predictor {
 public:
  explicit Predictor(size_t order) : lags_(order + 1) {
    if (order > kMaxOrder) throw InputError("the order of linear prediction is too high");
  }

  void restart(const float* origin, size_t longest) {
    origin_ = origin;
    covered_ = 0;
    sums_.resize((longest + 1) * lags_);
  }

  // Equation 3, for [0, split) against [split, end).
  double log_ratio(size_t split, size_t end) {
    extend(end);
    return 0.5 * (coding_cost(0, end) - coding_cost(0, split) - coding_cost(split, end));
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

  // The number of samples times the log of their residual power, by Levinson and Durbin.
  double coding_cost(size_t begin, size_t end) const {
    double r[kMaxOrder + 1], a[kMaxOrder + 1];
    const double count = end - begin, floor = kNoiseFloor * count;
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
    return count * std::log(error / count);
  }

  const size_t lags_;
  const float* origin_ = nullptr;
  size_t covered_ = 0;
  std::vector<double> sums_;  // [samples + 1, lags]
};

}  // namespace

std::vector<int32_t> choose_windows(Span<float> signal, Span<int64_t> starts, size_t order,
                                    double threshold, const WindowSearch& search) {
  const auto [min_window, max_window, step, right_window] = search;
  if (!min_window || !step || !right_window || min_window > max_window ||
      std::max(max_window, right_window) > signal.size) {
    throw InputError("the windows are empty, or longer than the signal");
  }
  const size_t longest = max_window + right_window;
  Predictor predictor(order);
  std::vector<int32_t> windows(starts.size);
  for (size_t frame = 0; frame < starts.size; ++frame) {
    if (frame % 1024 == 1023) check_interrupt();
    if (starts[frame] < 0 || starts[frame] + longest > signal.size) {
      throw InputError("a window reaches outside the signal");
    }
    predictor.restart(signal.data + starts[frame], longest);
    size_t left = min_window;
    while (left < max_window && predictor.log_ratio(left, left + right_window) <= threshold) {
      left += std::min(step, max_window - left);
    }
    windows[frame] = static_cast<int32_t>(left);
  }
  return windows;
}

std::vector<double> change_ratios(Span<float> signal, size_t order, size_t margin) {
  Predictor predictor(order);
  predictor.restart(signal.data, signal.size);
  std::vector<double> ratios(signal.size);
  for (size_t split = std::max<size_t>(margin, 1); split < signal.size; ++split) {
    if (split % 65536 == 0) check_interrupt();
    if (signal.size - split >= margin) ratios[split] = predictor.log_ratio(split, signal.size);
  }
  return ratios;
}

}  // namespace kjuicer
