// From frames of audio to the outputs of a bank of filters on their spectra.
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

struct FrameOptions {
  bool remove_dc_offset;
  float preemphasis;
  bool raw_energy;  // Take the energy before pre-emphasis and the window.
  bool use_power;   // Filter the power spectrum, and not the magnitude.
};

// Works on several frames at once, one in each lane: see lanes.h. Threads may share one.
class Filterbank {
 public:
  // `filters` is [filters, points]. The FFT has twice `points` inputs, a power of two.
  Filterbank(Span<float> window, Span<float> filters, size_t points, FrameOptions options);

  // A row for the frame at each of `starts`: each filter's output, and then the frame's energy.
  std::vector<float> analyze(Span<float> signal, Span<int64_t> starts) const;

 private:
  struct Rotation {
    float cosine, sine;
  };
  struct Filter {
    size_t first_point;
    std::vector<float> weights;
  };

  template <class L>
  class Frames;

  std::vector<float> window_;
  size_t points_;
  FrameOptions options_;
  std::vector<Filter> filters_;
  std::vector<Rotation> rotations_;  // exp(-i pi k / points) once around the circle.
  std::vector<uint32_t> bit_reversed_;
};

}  // namespace kjuicer
