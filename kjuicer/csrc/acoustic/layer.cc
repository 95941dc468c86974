#include "acoustic/layer.h"

#include "simd.h"

namespace kjuicer {

ColumnScale::ColumnScale(Span<float> scale, Span<float> offset, float floor)
    : scale_(scale.begin(), scale.end()), offset_(offset.begin(), offset.end()), floor_(floor) {
  if (scale.size != offset.size) throw InputError("a layer's scales and offsets do not fit");
  num_outputs = scale.size;
}

void ColumnScale::apply(Span<Rows> inputs, Target output) const {
  const float *scale = scale_.data(), *offset = offset_.data(), floor = floor_;
  with_simd([&] {
    for (size_t row = 0; row < output.count; ++row) {
      const float* from = inputs[0].starts[row];
      float* __restrict to = output.values + row * output.stride;
      for (size_t i = 0; i < num_outputs; ++i) {
        const float value = scale[i] * from[i] + offset[i];
        to[i] = value < floor ? floor : value;
      }
    }
  });
}

}  // namespace kjuicer
