#include "acoustic/gmm.h"

#include <algorithm>
#include <functional>

#include "lanes.h"

KJUICER_INLINED_BEGIN
namespace kjuicer {
namespace {

constexpr size_t kTile = 6;              // Gaussians.
constexpr size_t kGroupGaussians = 48;   // A group has at least so many, but for the last.
constexpr size_t kGroupLimit = 96;       // Up to here it grows, until its last tile is full.
constexpr size_t kBlockFrames = 256;     // These stay in the second cache while all groups pass.
constexpr float kNegligible = -60;       // The log of a share of a pdf's likelihood.
constexpr float kLog2 = 0.69314718056f;  // The natural log of 2.
constexpr int32_t kMantissaBits = 23, kExponentBias = 127;

// exp(x) for x from kNegligible to 0, as 2^n exp(r) with a small r. It errs by less than 4e-6.
template <class L>
typename L::Floats exp_of(const typename L::Floats& x) {
  using Floats = typename L::Floats;
  // Adding this rounds to a whole number, and leaves its biased exponent in the lowest bits.
  constexpr float kRounder = (3 << (kMantissaBits - 1)) + kExponentBias;
  const Floats rounded = x * (1 / kLog2) + kRounder;
  const Floats r = x - (rounded - kRounder) * kLog2;
  const Floats series =
      1 + r * (1 + r * (1.f / 2 + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120)))));
  return series * Floats(typename L::Bits(rounded) << kMantissaBits);
}

// log(x) for x of about 1 or more, as n log(2) + log(m) with m from 1 to 2. It errs by about 1e-6.
template <class L>
typename L::Floats log_of(const typename L::Floats& x) {
  using Floats = typename L::Floats;
  using Bits = typename L::Bits;
  const Bits bits = Bits(x), fraction = bits & ((1 << kMantissaBits) - 1);
  const Floats m = Floats(fraction | (kExponentBias << kMantissaBits));
  const auto exponent = typename L::Ints(bits >> kMantissaBits) - kExponentBias;
  const Floats z = (m - 1) / (m + 1), s = z * z;
  const Floats series = 2 + s * (2.f / 3 + s * (2.f / 5 + s * (2.f / 7 + s * (2.f / 9))));
  return __builtin_convertvector(exponent, Floats) * kLog2 + z * series;
}

// Each of these works on kVectors vectors of frames at once, which lie side by side.

// Writes [kTile, kVectors]. `powers` is [columns, kVectors], without the column of ones.
template <class L, size_t kVectors>
void multiply_tile(const float* tile, const typename L::Floats* powers, size_t columns,
                   typename L::Floats* terms) {
  typename L::Floats sums[kTile][kVectors] = {};
  for (size_t k = 0; k < columns; ++k, tile += kTile, powers += kVectors) {
#pragma GCC unroll 8
    for (size_t g = 0; g < kTile; ++g) {
#pragma GCC unroll 8
      for (size_t v = 0; v < kVectors; ++v) sums[g][v] += powers[v] * tile[g];
    }
  }
#pragma GCC unroll 8
  for (size_t g = 0; g < kTile; ++g) {
#pragma GCC unroll 8
    for (size_t v = 0; v < kVectors; ++v) terms[g * kVectors + v] = sums[g][v] + tile[g];
  }
}

// The log of the sum of the exponentials of `terms`, [count, kVectors].
template <class L, size_t kVectors>
void log_sum(const typename L::Floats* terms, size_t count, typename L::Floats* results) {
  using Floats = typename L::Floats;
  const Floats *end = terms + count * kVectors, least = Floats{} + kNegligible;
  Floats peaks[kVectors], sums[kVectors] = {};
  for (size_t v = 0; v < kVectors; ++v) peaks[v] = terms[v];
  for (const Floats* term = terms + kVectors; term != end; term += kVectors)
    for (size_t v = 0; v < kVectors; ++v) peaks[v] = term[v] > peaks[v] ? term[v] : peaks[v];
  for (const Floats* term = terms; term != end; term += kVectors) {
#pragma GCC unroll 8
    for (size_t v = 0; v < kVectors; ++v) {
      const Floats below = term[v] - peaks[v];
      sums[v] += exp_of<L>(below > least ? below : least);
    }
  }
  // The product with 0 makes NaN of an overflow, which would otherwise pass for "impossible".
  for (size_t v = 0; v < kVectors; ++v) results[v] = peaks[v] + log_of<L>(sums[v]) + 0 * peaks[v];
}

}  // namespace

GmmScorer::GmmScorer(Span<float> table, Span<int64_t> offsets, size_t dim)
    : dim_(dim), offsets_(offsets.begin(), offsets.end()) {
  const size_t width = 2 * dim + 1;
  if (offsets.size < 2 || offsets[0] != 0 || table.size % width ||
      offsets_.back() != table.size / width ||
      std::adjacent_find(offsets.begin(), offsets.end(), std::greater_equal<>()) != offsets.end())
    throw InputError("the GMMs' offsets do not fit their Gaussians");
  size_t tiles = 0;
  for (size_t first = 0, end = 1; first < num_pdfs(); ++end) {
    const size_t count = offsets_[end] - offsets_[first];
    const bool is_full = count >= kGroupLimit || (count >= kGroupGaussians && count % kTile == 0);
    if (!is_full && end < num_pdfs()) continue;
    const size_t own_tiles = (count + kTile - 1) / kTile;
    groups_.push_back({first, end, tiles, tiles + own_tiles});
    most_tiles_ = std::max(most_tiles_, own_tiles);
    tiles_.resize((tiles + own_tiles) * width * kTile);
    for (size_t g = 0; g < count; ++g) {
      float* target = &tiles_[(tiles + g / kTile) * width * kTile + g % kTile];
      for (size_t k = 0; k < width; ++k)
        target[k * kTile] = table[(offsets_[first] + g) * width + k];
    }
    tiles += own_tiles;
    first = end;
  }
}

// A *panel* is the frames that are multiplied at once: as many as leave room in the registers.
template <class L, size_t kVectors>
void GmmScorer::score_panels(const float* features, size_t frames, float* scores) const {
  using Floats = typename L::Floats;
  constexpr size_t kPanel = kVectors * L::kCount;
  const size_t columns = 2 * dim_, panels = (frames + kPanel - 1) / kPanel;
  LaneArray<L> powers(panels * columns * kVectors), terms(most_tiles_ * kTile * kVectors);
  for (size_t t = 0; t < frames; ++t) {
    float* target = reinterpret_cast<float*>(powers.data()) + t / kPanel * columns * kPanel;
    for (size_t d = 0; d < dim_; ++d) {
      const float x = features[t * dim_ + d];
      target[d * kPanel + t % kPanel] = x;
      target[(dim_ + d) * kPanel + t % kPanel] = x * x;
    }
  }
  for (const Group& group : groups_) {
    for (size_t first = 0; first < frames; first += kPanel) {
      const Floats* panel = powers.data() + first / kPanel * columns * kVectors;
      for (size_t tile = group.first_tile; tile < group.end_tile; ++tile) {
        multiply_tile<L, kVectors>(&tiles_[tile * (columns + 1) * kTile], panel, columns,
                                   terms.data() + (tile - group.first_tile) * kTile * kVectors);
      }
      for (size_t pdf = group.first_pdf; pdf < group.end_pdf; ++pdf) {
        const size_t row = offsets_[pdf] - offsets_[group.first_pdf];
        Floats results[kVectors];
        log_sum<L, kVectors>(terms.data() + row * kVectors, offsets_[pdf + 1] - offsets_[pdf],
                             results);
        const float* result = reinterpret_cast<const float*>(results);
        const size_t stride = num_pdfs(), count = std::min(kPanel, frames - first);
        for (size_t t = 0; t < count; ++t) scores[(first + t) * stride + pdf] = result[t];
      }
    }
  }
}

void GmmScorer::score(const float* features, size_t frames, float* scores) const {
  with_lanes([&](auto lanes) {
    using L = decltype(lanes);
    // AVX-512 has twice the registers. Narrow panels still serve the last few frames.
    constexpr size_t kNarrow = 2, kWide = L::kCount == 16 ? 4 : kNarrow;
    for (size_t first = 0; first < frames; first += kBlockFrames) {
      const size_t count = std::min(kBlockFrames, frames - first);
      const size_t rest = count % (kWide * L::kCount);
      const size_t wide = kWide > kNarrow && rest <= kNarrow * L::kCount ? count - rest : count;
      const float* input = features + first * dim_;
      float* output = scores + first * num_pdfs();
      if (wide) score_panels<L, kWide>(input, wide, output);
      if (wide < count)
        score_panels<L, kNarrow>(input + wide * dim_, count - wide, output + wide * num_pdfs());
    }
  });
}

}  // namespace kjuicer
KJUICER_INLINED_END
