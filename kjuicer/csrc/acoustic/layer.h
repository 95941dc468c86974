// What a step of a network's program computes with. Layers never change, so threads share them.
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

// Rows of `width` values, each wherever it lies.
struct Rows {
  const float* const* starts;
  size_t width;
};

// Where `count` rows are to be written, `stride` values apart.
struct Target {
  float* values;
  size_t count, stride;
};

class Layer {
 public:
  virtual ~Layer() = default;

  // Whether it can take inputs of these widths.
  virtual bool takes(const std::vector<size_t>& widths) const = 0;
  // Writes a row of `num_outputs` values for each row of the inputs.
  virtual void apply(Span<Rows> inputs, Target output) const = 0;

  size_t num_outputs = 0;
};

// output = max(scale * input + offset, floor), column by column.
class ColumnScale : public Layer {
 public:
  ColumnScale(Span<float> scale, Span<float> offset, float floor);

  bool takes(const std::vector<size_t>& widths) const override {
    return widths.size() == 1 && widths[0] == num_outputs;
  }
  void apply(Span<Rows> inputs, Target output) const override;

 private:
  std::vector<float> scale_, offset_;
  float floor_;
};

// Rows that lie a multiple of 4 kB apart share a few sets of the cache, which halves the speed.
// This is the least odd number of cache lines that holds `width` values, counted in values.
inline size_t staggered(size_t width) {
  constexpr size_t kCacheLine = 16;
  return ((width + kCacheLine - 1) / kCacheLine | 1) * kCacheLine;
}

}  // namespace kjuicer
