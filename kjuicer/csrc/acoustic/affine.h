// An affine layer of a network, with what usually follows it, for a few frames at a time.
//
// A stream scores about eight frames in a call, so each weight is used eight times for being
// fetched from memory. A BLAS library first rearranges the weights, which costs more than the
// product. Here they are arranged once, in the order in which they are read. Each output is summed
// in one order, however many frames come together.
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

// Rows of `width` values, each wherever it lies.
struct Rows {
  std::vector<const float*> starts;
  size_t width = 0;
};

// output = max(weights * input + bias, floor) + bypass_scale * bypass
class PackedAffine {
 public:
  static constexpr size_t kPanel = 32;  // Outputs whose weights lie together.
  struct alignas(64) Line {
    float values[kPanel];
  };

  // `weights` has a row for each output.
  PackedAffine(Span<float> weights, Span<float> bias, Span<float> floor, float bypass_scale);

  // The input is `parts` side by side. If `bypass_scale` is not 0, the last part is the bypass.
  // Writes a row of `num_outputs` values for each of the parts' rows.
  void apply(const std::vector<Rows>& parts, float* output) const;

  size_t num_inputs, num_outputs;

 private:
  // For each panel: the bias, the floor, and a line of weights for each input.
  std::vector<Line> lines_;
  float bypass_scale_;
};

}  // namespace kjuicer
