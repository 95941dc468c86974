// The likelihood ratio test for a change in an autoregressive process, from Tyagi, Wellekens and
// Bourlard, "On Variable-Scale Piecewise Stationary Spectral Analysis of Speech Signals for ASR".
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

// All in samples.
struct WindowSearch {
  size_t min_window, max_window, step, right_window;
};

// For each start, the longest left window before the log-likelihood ratio exceeds the threshold.
// The signal must hold the longest left and right windows.
std::vector<int32_t> choose_windows(Span<float> signal, Span<int64_t> starts, size_t order,
                                    double threshold, const WindowSearch& search);

// The log-likelihood ratio of a change before each sample. It is 0 within `margin` of the ends.
std::vector<double> change_ratios(Span<float> signal, size_t order, size_t margin);

}  // namespace kjuicer
