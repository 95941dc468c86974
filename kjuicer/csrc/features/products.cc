#include "features/products.h"

#include <algorithm>

#include "features/four_floats.h"

namespace kjuicer {

std::vector<float> row_products(Span<float> rows, Span<float> matrix, size_t inputs) {
  if (inputs == 0 || rows.size % inputs || matrix.size % inputs)
    throw InputError("the rows do not fit the matrix");
  // The sums of a strip of columns stay in registers. Zeros fill the last strip.
  constexpr size_t kVectors = 4, kStrip = kVectors * kFour;
  const size_t count = rows.size / inputs, outputs = matrix.size / inputs;
  std::vector<float> result(count * outputs), strip(inputs * kStrip);
  for (size_t first = 0; first < outputs; first += kStrip) {
    const size_t width = std::min(kStrip, outputs - first);
    std::fill(strip.begin(), strip.end(), 0.f);
    for (size_t i = 0; i < inputs; ++i)
      std::copy_n(&matrix[i * outputs + first], width, &strip[i * kStrip]);
    for (size_t row = 0; row < count; ++row) {
      FourFloats sums[kVectors] = {};
      for (size_t i = 0; i < inputs; ++i)
        for (size_t v = 0; v < kVectors; ++v)
          sums[v] += rows[row * inputs + i] * load_four(&strip[i * kStrip + v * kFour]);
      std::memcpy(&result[row * outputs + first], sums, width * sizeof(float));
    }
  }
  return result;
}

std::vector<float> polyphase_filter(Span<float> signal, Span<float> weights, size_t taps,
                                    size_t period, size_t first_phase, size_t count) {
  if (taps == 0 || taps % kFour || first_phase >= weights.size / taps)
    throw InputError("the filter's weights have the wrong shape");
  const size_t phases = weights.size / taps, step = period / phases, step_rest = period % phases;
  // `rest` is what rounding `start` down has left, in units of 1 / phases.
  size_t phase = first_phase, start = 0, rest = first_phase * period % phases;
  std::vector<float> result(count);
  for (float& output : result) {
    if (start + taps > signal.size) throw InputError("the filter reaches beyond the signal");
    const float *samples = signal.data + start, *row = weights.data + phase * taps;
    FourFloats sums{};
    for (size_t i = 0; i < taps; i += kFour) sums += load_four(samples + i) * load_four(row + i);
    output = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    if (++phase == phases) phase = 0;
    start += step;
    rest += step_rest;
    if (rest >= phases) rest -= phases, ++start;
  }
  return result;
}

}  // namespace kjuicer
