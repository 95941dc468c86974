#include "acoustic/affine.h"

#include <algorithm>
#include <cstring>

#include "simd.h"

namespace kjuicer {
namespace {

using Line = PackedAffine::Line;
constexpr size_t kPanel = PackedAffine::kPanel;
constexpr size_t kHead = 2;         // Lines before a panel's weights.
constexpr size_t kAhead = 32;       // How many lines early to fetch the weights.
constexpr size_t kBlockRows = 72;   // Rows whose inputs stay in the cache while all panels pass.
constexpr size_t kCacheLine = 16;   // In floats.
constexpr size_t kLargeSide = 128;  // With more inputs and outputs, copying inputs costs little.

struct Job {
  const Line* lines;
  size_t num_inputs, num_outputs;
  Span<Rows> inputs;
  const float* const* bypass;  // The start of each row, or null.
  float bypass_scale;
  float* output;
};

// The outputs of kRows rows and two vectors of columns, summed in registers.
template <size_t kLanes, size_t kRows>
[[gnu::always_inline]] inline void tile(const Job& job, size_t row, size_t column) {
  typedef float Floats __attribute__((vector_size(4 * kLanes), aligned(4), may_alias));
  constexpr size_t kStride = kPanel / kLanes;
  const Line* panel = job.lines + column / kPanel * (kHead + job.num_inputs);
  const Floats* bias = reinterpret_cast<const Floats*>(panel->values + column % kPanel);
  const Floats *floor = bias + kStride, *weights = bias + kHead * kStride;
  Floats sums[kRows][2];
#pragma GCC unroll 12
  for (size_t r = 0; r < kRows; ++r) sums[r][0] = bias[0], sums[r][1] = bias[1];
  for (const Rows& part : job.inputs) {
    const float* inputs[kRows];
#pragma GCC unroll 12
    for (size_t r = 0; r < kRows; ++r) inputs[r] = part.starts[row + r];
    for (size_t k = 0; k < part.width; ++k, weights += kStride) {
      __builtin_prefetch(weights + kAhead * kStride);
      if (kStride == 2) __builtin_prefetch(weights + kAhead * kStride + 1);
#pragma GCC unroll 12
      for (size_t r = 0; r < kRows; ++r) {
        sums[r][0] += weights[0] * inputs[r][k];
        sums[r][1] += weights[1] * inputs[r][k];
      }
    }
  }
  const size_t count = std::min(2 * kLanes, job.num_outputs - column);
#pragma GCC unroll 12
  for (size_t r = 0; r < kRows; ++r) {
    Floats result[2] = {sums[r][0] < floor[0] ? floor[0] : sums[r][0],
                        sums[r][1] < floor[1] ? floor[1] : sums[r][1]};
    const float* bypass = job.bypass ? job.bypass[row + r] + column : nullptr;
    float* output = job.output + (row + r) * job.num_outputs + column;
    if (count == 2 * kLanes) {
      for (size_t v = 0; v < 2; ++v) {
        if (bypass) result[v] += reinterpret_cast<const Floats*>(bypass)[v] * job.bypass_scale;
        reinterpret_cast<Floats*>(output)[v] = result[v];
      }
    } else {
      std::memcpy(output, result, count * sizeof(float));
      for (size_t c = 0; bypass && c < count; ++c) output[c] += bypass[c] * job.bypass_scale;
    }
  }
}

template <size_t kLanes, size_t kRows>
[[gnu::always_inline]] inline void tile_of(size_t rows, const Job& job, size_t row, size_t column) {
  if (rows == kRows) return tile<kLanes, kRows>(job, row, column);
  if constexpr (kRows > 1) tile_of<kLanes, kRows - 1>(rows, job, row, column);
}

template <size_t kLanes, size_t kMostRows>
[[gnu::always_inline]] inline void multiply(const Job& job, size_t count) {
  const size_t tiles = (count + kMostRows - 1) / kMostRows;
  const size_t rows = count / tiles, taller = count % tiles;  // 13 rows are 7 + 6, not 12 + 1.
  for (size_t column = 0; column < job.num_outputs; column += 2 * kLanes) {
    for (size_t n = 0; n < tiles; ++n) {
      const size_t row = n * rows + std::min(n, taller);
      tile_of<kLanes, kMostRows>(rows + (n < taller), job, row, column);
    }
  }
}

#if KJUICER_X86
KJUICER_AVX512 void multiply_avx512(const Job& job, size_t count) { multiply<16, 12>(job, count); }
KJUICER_AVX2 void multiply_avx2(const Job& job, size_t count) { multiply<8, 6>(job, count); }
#endif

void multiply_fastest(const Job& job, size_t count) {
#if KJUICER_X86
  if (simd() == Simd::kAvx512) return multiply_avx512(job, count);
  if (simd() == Simd::kAvx2) return multiply_avx2(job, count);
#endif
  multiply<4, 6>(job, count);
}

// Rows that lie a multiple of 4 kB apart share a few sets of the cache, which halves the speed.
// This copies them to an odd number of cache lines apart.
Rows staggered(Span<Rows> inputs, size_t width, size_t first, size_t count,
               std::vector<float>& storage) {
  const size_t stride = ((width + kCacheLine - 1) / kCacheLine | 1) * kCacheLine;
  storage.resize(count * stride);
  Rows rows{std::vector<const float*>(count), width};
  for (size_t r = 0; r < count; ++r) {
    float* end = &storage[r * stride];
    rows.starts[r] = end;
    for (const Rows& part : inputs) end = std::copy_n(part.starts[first + r], part.width, end);
  }
  return rows;
}

}  // namespace

PackedAffine::PackedAffine(Span<float> weights, Span<float> bias, Span<float> floor,
                           float bypass_scale)
    : num_outputs(bias.size), bypass_scale_(bypass_scale) {
  if (!bias.size || floor.size != bias.size || !weights.size || weights.size % bias.size) {
    throw InputError("the weights, bias and floor of a layer do not fit together");
  }
  num_inputs = weights.size / num_outputs;
  const size_t panels = (num_outputs + kPanel - 1) / kPanel;
  lines_.resize(panels * (kHead + num_inputs) + kAhead + 1);  // The last are only prefetched.
  for (size_t output = 0; output < num_outputs; ++output) {
    Line* panel = &lines_[output / kPanel * (kHead + num_inputs)];
    const size_t lane = output % kPanel;
    panel[0].values[lane] = bias[output];
    panel[1].values[lane] = floor[output];
    const float* row = weights.data + output * num_inputs;
    for (size_t k = 0; k < num_inputs; ++k) panel[kHead + k].values[lane] = row[k];
  }
}

void PackedAffine::apply(const std::vector<Rows>& parts, float* output) const {
  const Rows* bypass = bypass_scale_ != 0 && !parts.empty() ? &parts.back() : nullptr;
  const Span<Rows> inputs{parts.data(), parts.size() - (bypass != nullptr)};
  size_t width = 0;
  for (const Rows& part : inputs) width += part.width;
  const auto differs = [&](const Rows& part) {
    return part.starts.size() != parts[0].starts.size();
  };
  if (width != num_inputs || (bypass && bypass->width != num_outputs) ||
      std::any_of(parts.begin(), parts.end(), differs)) {
    throw InputError("the inputs of a layer do not fit its weights");
  }
  std::vector<float> storage;
  const size_t rows = parts[0].starts.size();
  for (size_t first = 0; first < rows; first += kBlockRows) {
    const size_t count = std::min(kBlockRows, rows - first);
    std::vector<Rows> block;
    if (std::min(num_inputs, num_outputs) > kLargeSide) {
      block.push_back(staggered(inputs, width, first, count, storage));
    } else {
      for (const Rows& part : inputs) {
        const auto begin = part.starts.begin() + first;
        block.push_back({{begin, begin + count}, part.width});
      }
    }
    multiply_fastest({lines_.data(),
                      num_inputs,
                      num_outputs,
                      {block.data(), block.size()},
                      bypass ? &bypass->starts[first] : nullptr,
                      bypass_scale_,
                      output + first * num_outputs},
                     count);
  }
}

}  // namespace kjuicer
