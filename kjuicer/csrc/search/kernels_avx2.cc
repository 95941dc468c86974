// The operations that kernels_vector.h needs, with AVX2.
#include <array>
#include <cstring>

#include "search/kernels.h"

#if KJUICER_X86
#define KJUICER_VECTOR KJUICER_AVX2

namespace kjuicer {
namespace {

constexpr size_t kLanes = 8;
using Floats = float __attribute__((vector_size(4 * kLanes)));
using Ints = uint32_t __attribute__((vector_size(4 * kLanes)));

KJUICER_VECTOR inline uint32_t less(Floats a, Floats b) {
  return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LT_OQ));
}
KJUICER_VECTOR inline uint32_t at_most(Floats a, Floats b) {
  return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LE_OQ));
}
KJUICER_VECTOR inline uint32_t is_negative(Ints a) { return _mm256_movemask_ps(__m256(a)); }

// For each mask, the numbers of its lanes, one in each byte.
constexpr std::array<uint64_t, 1 << kLanes> kLanesOfMask = [] {
  std::array<uint64_t, 1 << kLanes> table{};
  for (size_t mask = 0; mask < table.size(); ++mask)
    for (size_t lane = kLanes; lane-- > 0;)
      if (mask >> lane & 1) table[mask] = table[mask] << 8 | lane;
  return table;
}();

struct Packer {
  __m256i order;

  KJUICER_VECTOR explicit Packer(uint32_t mask)
      : order(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(kLanesOfMask[mask]))) {}
  KJUICER_VECTOR void store(void* to, Ints values) const {
    _mm256_storeu_si256(static_cast<__m256i*>(to),
                        _mm256_permutevar8x32_epi32(__m256i(values), order));
  }
};

KJUICER_VECTOR inline Floats first_fields(const void* rows) {
  const float* fields = static_cast<const float*>(rows);
  const __m256 mixed = _mm256_shuffle_ps(_mm256_loadu_ps(fields), _mm256_loadu_ps(fields + kLanes),
                                         _MM_SHUFFLE(2, 0, 2, 0));
  return Floats(_mm256_permute4x64_pd(__m256d(mixed), _MM_SHUFFLE(3, 1, 2, 0)));
}

struct Columns {
  Floats first, second, third, fourth;
};

// Transposes each group of four lanes, across the four vectors.
KJUICER_VECTOR inline Columns transposed_in_fours(Columns in) {
  const __m256 a = _mm256_unpacklo_ps(in.first, in.second),
               b = _mm256_unpacklo_ps(in.third, in.fourth);
  const __m256 c = _mm256_unpackhi_ps(in.first, in.second),
               d = _mm256_unpackhi_ps(in.third, in.fourth);
  constexpr int kLow = _MM_SHUFFLE(1, 0, 1, 0), kHigh = _MM_SHUFFLE(3, 2, 3, 2);
  return {_mm256_shuffle_ps(a, b, kLow), _mm256_shuffle_ps(a, b, kHigh),
          _mm256_shuffle_ps(c, d, kLow), _mm256_shuffle_ps(c, d, kHigh)};
}

template <class Row>
KJUICER_VECTOR inline Columns transposed(Row row) {
  __m256 rows[4];
  for (size_t i = 0; i < 4; ++i) rows[i] = _mm256_set_m128(row(i + 4), row(i));
  return transposed_in_fours({rows[0], rows[1], rows[2], rows[3]});
}

KJUICER_VECTOR inline void store_rows(void* to, Columns columns) {
  const auto [a, b, c, d] = transposed_in_fours(columns);
  constexpr int kLowHalves = 0x20, kHighHalves = 0x31;
  float* fields = static_cast<float*>(to);
  _mm256_storeu_ps(fields, _mm256_permute2f128_ps(a, b, kLowHalves));
  _mm256_storeu_ps(fields + kLanes, _mm256_permute2f128_ps(c, d, kLowHalves));
  _mm256_storeu_ps(fields + 2 * kLanes, _mm256_permute2f128_ps(a, b, kHighHalves));
  _mm256_storeu_ps(fields + 3 * kLanes, _mm256_permute2f128_ps(c, d, kHighHalves));
}

#include "search/kernels_vector.h"

}  // namespace

const Kernels kAvx2Kernels{frame_costs, cost_range, select, score, link};

}  // namespace kjuicer
#endif
