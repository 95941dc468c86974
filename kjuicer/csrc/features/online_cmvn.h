// CMVN over a window of the latest frames. features/online_cmvn.py says what fills the window.
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

class OnlineCmvn {
 public:
  // The sums of x, the count and the sums of x squared, of which at most `most` frames are used.
  struct Filler {
    std::vector<double> stats;
    double most;
  };

  // `is_normalized` has a flag for each dimension.
  OnlineCmvn(std::vector<uint8_t> is_normalized, bool has_variances, size_t window,
             std::vector<Filler> fillers);

  size_t dim() const { return is_normalized_.size(); }
  // Takes the utterance's next frame.
  void normalize(const float* frame, float* result);

 private:
  void count(const float* frame, double weight);

  std::vector<uint8_t> is_normalized_;
  bool has_variances_;
  size_t window_, num_frames_ = 0;
  std::vector<Filler> fillers_;
  std::vector<float> frames_;  // Those of the window, in a ring.
  std::vector<double> sums_, filled_;
};

}  // namespace kjuicer
