#include "acoustic/affine.h"

#include <algorithm>
#include <cstring>
#include <numeric>

#include "acoustic/words.h"
#include "search/buffer.h"

namespace kjuicer {
namespace {

using Line = PackedAffine::Line;
constexpr size_t kPanel = PackedAffine::kPanel;
// The lines before a panel's weights. The last two are for whole numbers: what one is worth, and
// where a sum starts.
enum Head { kBias, kFloor, kUnit, kFirstSum, kHead };
constexpr size_t kAhead = 32;       // How many lines early to fetch the weights.
constexpr size_t kBlockRows = 72;   // Rows whose inputs stay in the cache while all panels pass.
constexpr size_t kMixedSide = 256;  // In a smaller layer, mixing would take much of the time.
constexpr int kMostRounds = 8;

struct Job {
  const Line* lines;
  size_t num_words, num_outputs;
  Span<Rows> inputs;           // In words.
  const float* units;          // For whole numbers: what one is worth in each row.
  const float* const* bypass;  // The start of each row, or null.
  float bypass_scale;
  Target output;
};

// The outputs of kRows rows and two vectors of columns, summed in registers.
template <class Dot, size_t kRows>
[[gnu::always_inline]] inline void tile(const Job& job, size_t row, size_t column) {
  constexpr size_t kLanes = Dot::kLanes, kStride = kPanel / kLanes;
  typedef float Floats __attribute__((vector_size(4 * kLanes), aligned(4), may_alias));
  using Sums = typename Dot::Sums;
  constexpr bool kIsWhole = std::is_integral_v<std::decay_t<decltype(Sums{}[0])>>;
  const Line* panel = job.lines + column / kPanel * (kHead + job.num_words);
  const Floats* head = reinterpret_cast<const Floats*>(panel->words + column % kPanel);
  const Floats *bias = head + kBias * kStride, *floor = head + kFloor * kStride;
  const Floats* first = kIsWhole ? head + kFirstSum * kStride : bias;
  const Floats* weights = head + kHead * kStride;
  Sums sums[kRows][2];
#pragma GCC unroll 12
  for (size_t r = 0; r < kRows; ++r) sums[r][0] = Sums(first[0]), sums[r][1] = Sums(first[1]);
  for (const Rows& part : job.inputs) {
    const float* inputs[kRows];
#pragma GCC unroll 12
    for (size_t r = 0; r < kRows; ++r) inputs[r] = part.starts[row + r];
    for (size_t k = 0; k < part.width; ++k, weights += kStride) {
      __builtin_prefetch(weights + kAhead * kStride);
      if (kStride == 2) __builtin_prefetch(weights + kAhead * kStride + 1);
      const Sums left = Sums(weights[0]), right = Sums(weights[1]);
#pragma GCC unroll 12
      for (size_t r = 0; r < kRows; ++r) {
        Dot::add(sums[r][0], left, inputs[r] + k);
        Dot::add(sums[r][1], right, inputs[r] + k);
      }
    }
  }
  const size_t count = std::min(2 * kLanes, job.num_outputs - column);
#pragma GCC unroll 12
  for (size_t r = 0; r < kRows; ++r) {
    Floats result[2];
#pragma GCC unroll 2
    for (size_t v = 0; v < 2; ++v) {
      Floats sum = __builtin_convertvector(sums[r][v], Floats);
      if (kIsWhole) sum = sum * job.units[row + r] * head[kUnit * kStride + v] + bias[v];
      result[v] = sum < floor[v] ? floor[v] : sum;
    }
    const float* bypass = job.bypass ? job.bypass[row + r] + column : nullptr;
    float* output = job.output.values + (row + r) * job.output.stride + column;
    if (count == 2 * kLanes) {
      for (size_t v = 0; v < 2; ++v) {
        if (bypass) result[v] += reinterpret_cast<const Floats*>(bypass)[v] * job.bypass_scale;
        reinterpret_cast<Floats*>(output)[v] = result[v];
      }
    } else {
      const Floats spilled[2] = {result[0], result[1]};
      std::memcpy(output, spilled, count * sizeof(float));
      for (size_t c = 0; bypass && c < count; ++c) output[c] += bypass[c] * job.bypass_scale;
    }
  }
}

template <class Dot, size_t kRows>
[[gnu::always_inline]] inline void tile_of(size_t rows, const Job& job, size_t row, size_t column) {
  if (rows == kRows) return tile<Dot, kRows>(job, row, column);
  if constexpr (kRows > 1) tile_of<Dot, kRows - 1>(rows, job, row, column);
}

template <class Dot>
[[gnu::always_inline]] inline void multiply(const Job& job) {
  const size_t count = job.output.count, tiles = (count + Dot::kRows - 1) / Dot::kRows;
  const size_t rows = count / tiles, taller = count % tiles;  // 13 rows are 7 + 6, not 12 + 1.
  for (size_t column = 0; column < job.num_outputs; column += 2 * Dot::kLanes) {
    for (size_t n = 0; n < tiles; ++n) {
      const size_t row = n * rows + std::min(n, taller);
      tile_of<Dot, Dot::kRows>(rows + (n < taller), job, row, column);
    }
  }
}

#if KJUICER_X86
#define KJUICER_FLAT __attribute__((flatten))
KJUICER_FLAT KJUICER_AVX2 void floats_avx2(const Job& job) { multiply<FloatDot<8, 6>>(job); }
KJUICER_FLAT KJUICER_AVX2 void bytes_avx2(const Job& job) { multiply<ByteDotAvx2>(job); }
KJUICER_FLAT KJUICER_AVX512 void floats_avx512(const Job& job) { multiply<FloatDot<16, 12>>(job); }
KJUICER_FLAT KJUICER_AVX512 void bytes_avx512(const Job& job) { multiply<ByteDotAvx512>(job); }
KJUICER_FLAT KJUICER_VNNI void bytes_vnni(const Job& job) { multiply<ByteDotVnni>(job); }
KJUICER_FLAT KJUICER_BF16 void bfloats(const Job& job) { multiply<BfloatDot>(job); }
#endif

// A layer's format is one that the processor has, even if `simd()` has been lowered since.
void multiply_fastest(Format format, const Job& job) {
#if KJUICER_X86
  const bool is_wide = simd() == Simd::kAvx512;
  if (format == Format::kTwoBfloats) return bfloats(job);
  if (format == Format::kFourBytes && has_instruction_for(Precision::kInt8)) return bytes_vnni(job);
  if (simd() != Simd::kPlain) {
    if (format == Format::kFourBytes) return is_wide ? bytes_avx512(job) : bytes_avx2(job);
    return is_wide ? floats_avx512(job) : floats_avx2(job);
  }
#endif
  if (format == Format::kFourBytes) return multiply<ByteDot>(job);
  multiply<FloatDot<4, 6>>(job);
}

Format format_for(Precision precision) {
  if (precision == Precision::kFloat32) return Format::kFloat;
  if (precision == Precision::kInt8) return Format::kFourBytes;
  return has_instruction_for(precision) ? Format::kTwoBfloats : Format::kRoundedFloat;
}

}  // namespace

bool has_instruction_for(Precision precision) {
#if KJUICER_X86
  if (simd() == Simd::kAvx512 && precision == Precision::kInt8)
    return __builtin_cpu_supports("avx512vnni");
  if (simd() == Simd::kAvx512 && precision == Precision::kBfloat16)
    return __builtin_cpu_supports("avx512bf16");
#endif
  return precision == Precision::kFloat32;
}

PackedAffine::PackedAffine(Span<float> weights, Span<float> bias, Span<float> floor,
                           float bypass_scale, Precision precision)
    : bypass_scale_(bypass_scale) {
  if (!bias.size || floor.size != bias.size || !weights.size || weights.size % bias.size) {
    throw InputError("the weights, bias and floor of a layer do not fit together");
  }
  num_outputs = bias.size;
  num_inputs_ = weights.size / num_outputs;
  format_ = format_for(num_inputs_ > kMostWholeInputs ? Precision::kFloat32 : precision);
  num_words_ = words_for(format_, num_inputs_);
  if (format_ == Format::kFourBytes && std::min(num_inputs_, num_outputs) >= kMixedSide)
    mixing_rounds_ = std::min(__builtin_ctzll(num_inputs_), kMostRounds);
  const size_t panels = (num_outputs + kPanel - 1) / kPanel;
  const size_t size = panels * (kHead + num_words_) + kAhead + 1;  // The last are only prefetched.
  lines_.reserve(size);
  prefer_huge_pages(lines_.data(), size * sizeof(Line));
  lines_.resize(size);
  const size_t stride = staggered(num_words_);
  std::vector<Word> rows(kPanel * stride);
  for (size_t first = 0; first < num_outputs; first += kPanel) {
    Line* panel = &lines_[first / kPanel * (kHead + num_words_)];
    const size_t lanes = std::min(kPanel, num_outputs - first);
    for (size_t lane = 0; lane < lanes; ++lane) {
      const float* row = weights.data + (first + lane) * num_inputs_;
      const Rows whole{&row, num_inputs_};
      Word* words = &rows[lane * stride];
      panel[kUnit].words[lane] = bits_of(write_row({&whole, 1}, 0, true, words));
      panel[kBias].words[lane] = bits_of(bias[first + lane]);
      panel[kFloor].words[lane] = bits_of(floor[first + lane]);
      if (format_ != Format::kFourBytes) continue;
      const int8_t* bytes = reinterpret_cast<const int8_t*>(words);
      panel[kFirstSum].words[lane] =
          -kInputBytes.zero * std::accumulate(bytes, bytes + num_inputs_, 0);
    }
    for (size_t k = 0; k < num_words_; ++k)
      for (size_t lane = 0; lane < lanes; ++lane)
        panel[kHead + k].words[lane] = rows[lane * stride + k];
  }
}

// Writes a row of inputs or weights as words, and returns what a 1 there is worth.
float PackedAffine::write_row(Span<Rows> parts, size_t row, bool is_weights, Word* words) const {
  const ByteRange range = is_weights ? kWeightBytes : kInputBytes;
  if (mixing_rounds_ == 0)
    return with_simd([&] { return write_words(format_, parts, row, range, words); });
  thread_local std::vector<float> storage;
  storage.resize(std::max(storage.size(), 2 * num_inputs_));
  const float unit = with_simd([&, room = storage.data()] {
    const float* values = mixed(parts, row, num_inputs_, mixing_rounds_, room);
    const Rows whole{&values, num_inputs_};
    return write_words(format_, {&whole, 1}, 0, range, words);
  });
  return is_weights ? unit / (1 << mixing_rounds_) : unit;
}

bool PackedAffine::takes(const std::vector<size_t>& widths) const {
  const size_t bypass = bypass_scale_ != 0 ? num_outputs : 0;
  return std::accumulate(widths.begin(), widths.end(), size_t(0)) == num_inputs_ + bypass &&
         (!bypass || widths.back() == bypass);
}

void PackedAffine::apply(Span<Rows> parts, Target output) const {
  const Rows* bypass = bypass_scale_ != 0 ? parts.end() - 1 : nullptr;
  std::vector<Rows> inputs(parts.begin(), bypass ? bypass : parts.end());
  const size_t stride = staggered(num_words_);
  thread_local std::vector<Word> storage;
  if (format_ != Format::kFloat) storage.resize(std::max(storage.size(), kBlockRows * stride));
  const float* starts[kBlockRows];
  float units[kBlockRows];
  const Rows rounded{starts, num_words_};
  for (size_t first = 0; first < output.count; first += kBlockRows) {
    const size_t count = std::min(kBlockRows, output.count - first);
    Span<Rows> block{inputs.data(), inputs.size()};
    if (format_ != Format::kFloat) {
      for (size_t row = 0; row < count; ++row) {
        Word* words = storage.data() + row * stride;
        units[row] = write_row(block, row, false, words);
        starts[row] = reinterpret_cast<const float*>(words);
      }
      block = {&rounded, 1};
    }
    const Target target{output.values + first * output.stride, count, output.stride};
    multiply_fastest(format_, {lines_.data(), num_words_, num_outputs, block, units,
                               bypass ? bypass->starts + first : nullptr, bypass_scale_, target});
    for (Rows& part : inputs) part.starts += count;
  }
}

}  // namespace kjuicer
