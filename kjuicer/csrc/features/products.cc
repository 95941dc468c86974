#include "features/products.h"

#include <algorithm>

#include "lanes.h"

KJUICER_INLINED_BEGIN
namespace kjuicer {
namespace {

constexpr size_t kSums = 4;  // Independent sums, so that an addition need not wait for the last.

size_t rounded_up(size_t value, size_t unit) { return (value + unit - 1) / unit * unit; }

// `count` is a multiple of kSums.
template <class Floats>
void weighted_sum(const Floats* values, const float* weights, size_t count, Floats& result) {
  Floats sums[kSums] = {};
  for (size_t i = 0; i < count; i += kSums)
    for (size_t s = 0; s < kSums; ++s) sums[s] += values[i + s] * weights[i + s];
  result = (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

// `size` samples from `start` on. Where they pass an end of the signal, they are copied to `spare`.
const float* excerpt(Span<float> signal, int64_t start, size_t size, std::vector<float>& spare) {
  const int64_t end = start + int64_t(size), length = signal.size;
  if (start >= 0 && end <= length) return signal.data + start;
  spare.assign(size, 0);
  for (int64_t i = std::max<int64_t>(start, 0); i < std::min(end, length); ++i)
    spare[i - start] = signal[i];
  return spare.data();
}

}  // namespace

// Each row gets a lane.
std::vector<float> row_products(Span<float> rows, Span<float> matrix, size_t inputs) {
  if (inputs == 0 || rows.size % inputs || matrix.size % inputs)
    throw InputError("the rows do not fit the matrix");
  const size_t count = rows.size / inputs, outputs = matrix.size / inputs;
  const size_t padded = rounded_up(inputs, kSums);
  std::vector<float> result(count * outputs), columns(outputs * padded);
  for (size_t i = 0; i < inputs; ++i)
    for (size_t o = 0; o < outputs; ++o) columns[o * padded + i] = matrix[i * outputs + o];
  with_lanes<8>([&](auto lanes) {
    using L = decltype(lanes);
    LaneArray<L> values(padded), sums(outputs);
    for (size_t first = 0; first < count; first += L::kCount) {
      const size_t used = std::min(L::kCount, count - first);
      const float* sources[L::kCount];  // The last row fills any spare lanes.
      for (size_t lane = 0; lane < L::kCount; ++lane)
        sources[lane] = &rows[(first + std::min(lane, used - 1)) * inputs];
      fill_lanes<L>(values.data(), sources, inputs);
      for (size_t o = 0; o < outputs; ++o)
        weighted_sum(values.data(), &columns[o * padded], padded, sums.data()[o]);
      for (size_t lane = 0; lane < used; ++lane)
        read_lane<L>(sums.data(), lane, result.data() + (first + lane) * outputs, outputs);
    }
  });
  return result;
}

// Each lane gets a run of outputs. A run is a whole number of cycles through the phases, so all
// lanes want the same weights at the same time.
std::vector<float> polyphase_filter(Span<float> signal, Span<float> weights, size_t taps,
                                    size_t period, size_t first_phase, int64_t first_start,
                                    size_t count) {
  if (taps == 0 || taps % kSums || first_phase >= weights.size / taps)
    throw InputError("the filter's weights have the wrong shape");
  if (count == 0) return {};
  const size_t phases = weights.size / taps;
  const auto start_of = [&](size_t output) {
    return (first_phase + output) * period / phases - first_phase * period / phases;
  };
  constexpr size_t kRun = 128;
  const size_t run = std::min(count, rounded_up(kRun, phases));
  std::vector<size_t> starts(run), rows(run);
  for (size_t i = 0; i < run; ++i) starts[i] = start_of(i), rows[i] = (first_phase + i) % phases;
  std::vector<float> result(count);
  with_lanes<8>([&](auto lanes) {
    using L = decltype(lanes);
    const size_t span = starts.back() + taps;
    std::vector<float> spares[L::kCount];
    LaneArray<L> inputs(span), outputs(run);
    for (size_t first = 0; first < count; first += L::kCount * run) {
      const size_t used = std::min(L::kCount, (count - first + run - 1) / run);
      const float* sources[L::kCount];
      for (size_t lane = 0; lane < L::kCount; ++lane) {
        const int64_t start = first_start + int64_t(start_of(first + lane * run));
        sources[lane] = lane < used ? excerpt(signal, start, span, spares[lane]) : sources[0];
      }
      fill_lanes<L>(inputs.data(), sources, span);
      for (size_t i = 0; i < run; ++i)
        weighted_sum(inputs.data() + starts[i], &weights[rows[i] * taps], taps, outputs.data()[i]);
      for (size_t lane = 0; lane < used; ++lane) {
        const size_t output = first + lane * run;
        read_lane<L>(outputs.data(), lane, &result[output], std::min(run, count - output));
      }
    }
  });
  return result;
}

}  // namespace kjuicer
KJUICER_INLINED_END
