#include "train/frame_scores.h"

#include <algorithm>
#include <cmath>

namespace kjuicer {
namespace {

constexpr size_t kBlock = GmmScores::kBlock;
constexpr size_t kGroup = 4;  // Gaussians scored together, to overlap their additions.

// A value for each frame of a block.
typedef float Floats __attribute__((vector_size(4 * kBlock), aligned(4), may_alias));
typedef int32_t Ints __attribute__((vector_size(4 * kBlock), aligned(4), may_alias));

// Adds exp(x), for x <= 0, to within 4e-6 of itself.
[[gnu::always_inline]] inline void add_exp(const Floats& x, Floats& sum) {
  const Floats least = Floats{} - 60.0f;
  const Floats clamped = x > least ? x : least;
  const Ints twos = __builtin_convertvector(clamped * 1.44269504f - 0.5f, Ints);
  const Floats r = clamped - __builtin_convertvector(twos, Floats) * 0.69314718f;
  const Floats series =
      1.0f + r * (1.0f + r * (0.5f + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120)))));
  sum += series * (Floats)((twos + 127) << 23);
}

struct Mixture {
  const float* rows;
  size_t count, width;  // A row has `width` factors, and then the constant.
};

[[gnu::always_inline]] inline void score(Mixture mixture, const float* powers, float* scratch,
                                         float* result) {
  const Floats* columns = reinterpret_cast<const Floats*>(powers);
  Floats* terms = reinterpret_cast<Floats*>(scratch);
  const auto [rows, count, width] = mixture;
  for (size_t first = 0; first < count; first += kGroup) {
    const float* row[kGroup];
    Floats sums[kGroup];
    for (size_t g = 0; g < kGroup; ++g) {
      row[g] = rows + std::min(first + g, count - 1) * (width + 1);
      sums[g] = Floats{} + row[g][width];
    }
    for (size_t d = 0; d < width; ++d) {
      for (size_t g = 0; g < kGroup; ++g) sums[g] += columns[d] * row[g][d];
    }
    for (size_t g = 0; g < kGroup; ++g) terms[first + g] = sums[g];
  }
  Floats peak = terms[0], total = {};
  for (size_t g = 1; g < count; ++g) peak = terms[g] > peak ? terms[g] : peak;
  for (size_t g = 0; g < count; ++g) add_exp(terms[g] - peak, total);
  for (size_t t = 0; t < kBlock; ++t) result[t] = peak[t] + std::log(total[t]);
}

#ifdef __x86_64__
// The same operations in wider registers, so the result is the same.
[[gnu::target("avx2")]] void score_avx2(Mixture mixture, const float* powers, float* scratch,
                                        float* result) {
  score(mixture, powers, scratch, result);
}
#endif

void score_fastest(Mixture mixture, const float* powers, float* scratch, float* result) {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2")) return score_avx2(mixture, powers, scratch, result);
#endif
  score(mixture, powers, scratch, result);
}

}  // namespace

GmmScores::GmmScores(Span<float> table, Span<int64_t> offsets, Span<float> features, size_t dim)
    : table_(table), features_(features), offsets_(offsets), dim_(dim) {
  if (dim == 0 || offsets.size == 0) throw InputError("the GMMs are empty");
  num_frames = features.size / dim;
  num_pdfs = offsets.size - 1;
  powers_.resize(2 * dim * kBlock);
  scores_.resize(num_pdfs * kBlock);
  block_of_.assign(num_pdfs, -1);
}

void GmmScores::load_block(size_t block) {
  for (size_t t = 0; t < kBlock; ++t) {
    const float* frame = features_.data + std::min(block * kBlock + t, num_frames - 1) * dim_;
    for (size_t d = 0; d < dim_; ++d) {
      powers_[d * kBlock + t] = frame[d];
      powers_[(dim_ + d) * kBlock + t] = frame[d] * frame[d];
    }
  }
  loaded_ = block;
}

float GmmScores::at(size_t frame, size_t pdf) {
  const size_t block = frame / kBlock, stride = 2 * dim_ + 1;
  float* scores = &scores_[pdf * kBlock];
  if (block_of_[pdf] != block) {
    const size_t first = offsets_[pdf], end = offsets_[pdf + 1];
    if (first >= end || end > table_.size / stride) throw InputError("a pdf has no Gaussians");
    if (loaded_ != block) load_block(block);
    terms_.resize(std::max(terms_.size(), (end - first + kGroup) * kBlock));
    score_fastest({table_.data + first * stride, end - first, 2 * dim_}, powers_.data(),
                  terms_.data(), scores);
    block_of_[pdf] = block;
  }
  return scores[frame % kBlock];
}

}  // namespace kjuicer
