// The operations that kernels_vector.h needs, with AVX-512.
#ifndef __clang__  // GCC 12 warns of variables inside its own intrinsics.
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

#include <cstring>

#include "search/kernels.h"

#if KJUICER_X86
#define KJUICER_VECTOR KJUICER_AVX512

namespace kjuicer {
namespace {

constexpr size_t kLanes = 16;
using Floats = float __attribute__((vector_size(4 * kLanes)));
using Ints = uint32_t __attribute__((vector_size(4 * kLanes)));

KJUICER_VECTOR inline uint32_t less(Floats a, Floats b) {
  return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ);
}
KJUICER_VECTOR inline uint32_t at_most(Floats a, Floats b) {
  return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ);
}
KJUICER_VECTOR inline uint32_t is_negative(Ints a) { return _mm512_movepi32_mask(__m512i(a)); }

struct Packer {
  __mmask16 mask;

  explicit Packer(uint32_t mask) : mask(mask) {}
  // The instruction that does both steps at once is very slow on some processors.
  KJUICER_VECTOR void store(void* to, Ints values) const {
    _mm512_storeu_si512(to, _mm512_maskz_compress_epi32(mask, __m512i(values)));
  }
};

KJUICER_VECTOR inline Floats first_fields(const void* rows) {
  const float* fields = static_cast<const float*>(rows);
  const Ints even{0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30};
  return _mm512_permutex2var_ps(_mm512_loadu_ps(fields), __m512i(even),
                                _mm512_loadu_ps(fields + kLanes));
}

struct Columns {
  Floats first, second, third, fourth;
};

// Transposes each group of four lanes, across the four vectors.
KJUICER_VECTOR inline Columns transposed_in_fours(Columns in) {
  const __m512 a = _mm512_unpacklo_ps(in.first, in.second),
               b = _mm512_unpacklo_ps(in.third, in.fourth);
  const __m512 c = _mm512_unpackhi_ps(in.first, in.second),
               d = _mm512_unpackhi_ps(in.third, in.fourth);
  constexpr int kLow = _MM_SHUFFLE(1, 0, 1, 0), kHigh = _MM_SHUFFLE(3, 2, 3, 2);
  return {_mm512_shuffle_ps(a, b, kLow), _mm512_shuffle_ps(a, b, kHigh),
          _mm512_shuffle_ps(c, d, kLow), _mm512_shuffle_ps(c, d, kHigh)};
}

template <class Row>
KJUICER_VECTOR inline Columns transposed(Row row) {
  __m512 rows[4];
  for (size_t i = 0; i < 4; ++i) {
    rows[i] = _mm512_insertf32x4(_mm512_castps128_ps512(row(i)), row(i + 4), 1);
    rows[i] = _mm512_insertf32x4(_mm512_insertf32x4(rows[i], row(i + 8), 2), row(i + 12), 3);
  }
  return transposed_in_fours({rows[0], rows[1], rows[2], rows[3]});
}

KJUICER_VECTOR inline void store_rows(void* to, Columns columns) {
  const __m512i order = __m512i(Ints{0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15});
  const auto [a, b, c, d] = transposed_in_fours(
      {_mm512_permutexvar_ps(order, columns.first), _mm512_permutexvar_ps(order, columns.second),
       _mm512_permutexvar_ps(order, columns.third), _mm512_permutexvar_ps(order, columns.fourth)});
  float* fields = static_cast<float*>(to);
  _mm512_storeu_ps(fields, a);
  _mm512_storeu_ps(fields + kLanes, b);
  _mm512_storeu_ps(fields + 2 * kLanes, c);
  _mm512_storeu_ps(fields + 3 * kLanes, d);
}

#include "search/kernels_vector.h"

}  // namespace

const Kernels kAvx512Kernels{frame_costs, cost_range, select, score, link};

}  // namespace kjuicer
#endif
