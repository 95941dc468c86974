// The likelihood ratio test for a change in an autoregressive process, from Tyagi, Wellekens and
// Bourlard, "On Variable-Scale Piecewise Stationary Spectral Analysis of Speech Signals for ASR".
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

// Linear prediction by the autocorrelation method, or by the covariance method, which also reads
// `order` samples before a stretch.
struct Statistic {
  size_t order;
  bool covariance;
};

// The lengths are in samples. A centered window grows at both ends, and is also tested against the
// `right_window` samples before it.
struct WindowSearch {
  size_t min_window, max_window, step, right_window;
  bool centered;
};

// For each start of a shortest window, the length that it grows to before a log-likelihood ratio
// exceeds the threshold. The signal must hold all that the longest window's tests read.
std::vector<int32_t> choose_windows(Span<float> signal, Span<int64_t> starts,
                                    const Statistic& statistic, double threshold,
                                    const WindowSearch& search);

// The log-likelihood ratio of a change before each sample. It is 0 within `margin` of the ends.
std::vector<double> change_ratios(Span<float> signal, const Statistic& statistic, size_t margin);

}  // namespace kjuicer
