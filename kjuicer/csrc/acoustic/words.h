// For affine.cc: rounding numbers into the words of each format, and multiplying words.
#pragma once

#include <algorithm>
#include <cstring>

#include "acoustic/affine.h"
#include "simd.h"

namespace kjuicer {

using Format = PackedAffine::Format;
using Word = PackedAffine::Word;

constexpr size_t kMostWholeInputs = 1 << 15;  // A sum of more could overflow.
// The whole numbers that stand for 0, and the furthest that the others lie from it.
struct ByteRange {
  int zero, reach;
};
// The instructions take inputs without a sign. AVX2's adds two products in 16 bits, which holds
// them only if the weights leave a bit unused.
constexpr ByteRange kInputBytes{128, 127}, kWeightBytes{0, 64};

KJUICER_INLINED_BEGIN
inline Word bits_of(float value) {
  Word bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

inline Word word_at(const float* place) {
  Word word;
  std::memcpy(&word, place, sizeof word);
  return word;
}

inline size_t words_for(Format format, size_t count) {
  if (format == Format::kFourBytes) return (count + 3) / 4;
  return format == Format::kTwoBfloats ? (count + 1) / 2 : count;
}

// Writes `round(value)` for each value of a row, as a Number, and zeros to the end of the word.
template <class Number, class Round>
void write_as(Span<Rows> parts, size_t row, Word* words, Round round) {
  typedef Number __attribute__((may_alias)) Stored;
  Stored* __restrict to = reinterpret_cast<Stored*>(words);
  size_t size = 0;
  for (const Rows& part : parts) {
    const float* __restrict from = part.starts[row];
    const size_t width = part.width;
    for (size_t i = 0; i < width; ++i) to[size + i] = round(from[i]);
    size += width;
  }
  for (; size * sizeof(Number) % sizeof(Word); ++size) to[size] = 0;
}

// Writes a row of the parts, side by side, and returns what a 1 there is worth.
inline float write_words(Format format, Span<Rows> parts, size_t row, ByteRange range,
                         Word* words) {
  const auto bfloat = [](float value) {  // The nearest, and of two the even one.
    const Word bits = bits_of(value);
    return (bits + 0x7fff + (bits >> 16 & 1)) >> 16;
  };
  if (format == Format::kFloat)
    write_as<Word>(parts, row, words, [](float x) { return bits_of(x); });
  if (format == Format::kRoundedFloat)
    write_as<Word>(parts, row, words, [&](float value) { return bfloat(value) << 16; });
  if (format == Format::kTwoBfloats) write_as<uint16_t>(parts, row, words, bfloat);
  if (format != Format::kFourBytes) return 1;

  // Without its sign, a float sorts as its bits do. NaN comes last, and so spoils the whole row.
  Word bits = bits_of(1e-30f);
  for (const Rows& part : parts)
    for (size_t i = 0; i < part.width; ++i)
      bits = std::max(bits, word_at(part.starts[row] + i) & 0x7fffffff);
  float largest;
  std::memcpy(&largest, &bits, sizeof largest);
  // Adding 1.5 * 2^23 leaves the nearest whole number in the low bits.
  const float scale = range.reach / largest, shift = 12582912.f + range.zero;
  write_as<uint8_t>(parts, row, words, [=](float x) { return bits_of(x * scale + shift); });
  return largest / range.reach;
}

// The row of `size` values times a Hadamard matrix, in groups of 2^rounds. That spreads a few large
// values, which would leave the rest few whole numbers, over all. With the weights mixed alike, a
// product only grows by 2^rounds (Ashkboos et al., "QuaRot"). `room` holds two rows.
inline const float* mixed(Span<Rows> parts, size_t row, size_t size, int rounds, float* room) {
  const float* values = parts[0].starts[row];
  if (parts.size > 1) {
    float* end = room + size;
    values = end;
    for (const Rows& part : parts) end = std::copy_n(part.starts[row], part.width, end);
  }
  for (int round = 0; round < rounds; ++round) {
    const float* __restrict from = values;
    float* __restrict sums = room + round % 2 * size;
    float* __restrict differences = sums + size / 2;
    for (size_t i = 0; i < size / 2; ++i) {
      sums[i] = from[2 * i] + from[2 * i + 1];
      differences[i] = from[2 * i] - from[2 * i + 1];
    }
    values = room + round % 2 * size;
  }
  return values;
}
KJUICER_INLINED_END

// A Dot adds to each of kLanes sums the product of its word of weights and one word of input.
// The registers hold two vectors of sums for each of kRows rows.

template <size_t kWidth, size_t kHeight>
struct FloatDot {
  static constexpr size_t kLanes = kWidth, kRows = kHeight;
  typedef float Sums __attribute__((vector_size(4 * kWidth)));
  [[gnu::always_inline]] static void add(Sums& sums, const Sums& weights, const float* input) {
    typedef float __attribute__((may_alias)) Stored;
    sums += weights * *reinterpret_cast<const Stored*>(input);
  }
};

// What the other ByteDots do, for any processor.
struct ByteDot {
  static constexpr size_t kLanes = 4, kRows = 2;
  typedef int32_t Sums __attribute__((vector_size(16)));
  typedef uint32_t Bits __attribute__((vector_size(16)));
  static void add(Sums& sums, const Sums& weights, const float* input) {
    for (int shift = 0; shift < 32; shift += 8)
      sums += (Sums(Bits(weights) << (24 - shift)) >> 24) * int32_t(word_at(input) >> shift & 0xff);
  }
};

#if KJUICER_X86
#define KJUICER_VNNI __attribute__((target("avx2,fma,avx512f,avx512vl,avx512bw,avx512vnni")))
#define KJUICER_BF16 __attribute__((target("avx2,fma,avx512f,avx512vl,avx512bw,avx512bf16")))

struct ByteDotAvx2 {
  static constexpr size_t kLanes = 8, kRows = 6;
  typedef int32_t Sums __attribute__((vector_size(32)));
  static constexpr Sums kOnes = {65537, 65537, 65537, 65537, 65537, 65537, 65537, 65537};
  KJUICER_AVX2 static void add(Sums& sums, const Sums& weights, const float* input) {
    // Given intrinsics, GCC keeps the sums in memory, which takes twice as long.
    const Sums inputs = Sums(_mm256_set1_epi32(word_at(input)));
    Sums products, total = sums;
    asm("vpmaddubsw %2, %3, %1\n\tvpmaddwd %4, %1, %1\n\tvpaddd %1, %0, %0"
        : "+x"(total), "=&x"(products)
        : "x"(weights), "x"(inputs), "m"(kOnes));
    sums = total;
  }
};

struct ByteDotAvx512 {
  static constexpr size_t kLanes = 16, kRows = 12;
  typedef int32_t Sums __attribute__((vector_size(64)));
  KJUICER_AVX512 static void add(Sums& sums, const Sums& weights, const float* input) {
    const __m512i pairs = _mm512_maddubs_epi16(_mm512_set1_epi32(word_at(input)), __m512i(weights));
    Sums total = sums + Sums(_mm512_madd_epi16(pairs, _mm512_set1_epi16(1)));
    asm("" : "+v"(total));
    sums = total;
  }
};

struct ByteDotVnni {
  static constexpr size_t kLanes = 16, kRows = 12;
  typedef int32_t Sums __attribute__((vector_size(64)));
  KJUICER_VNNI static void add(Sums& sums, const Sums& weights, const float* input) {
    const __m512i inputs = _mm512_set1_epi32(word_at(input));
    Sums total = Sums(_mm512_dpbusd_epi32(__m512i(sums), inputs, __m512i(weights)));
    asm("" : "+v"(total));
    sums = total;
  }
};

struct BfloatDot {
  static constexpr size_t kLanes = 16, kRows = 12;
  typedef float Sums __attribute__((vector_size(64)));
  KJUICER_BF16 static void add(Sums& sums, const Sums& weights, const float* input) {
    const __m512i inputs = _mm512_set1_epi32(word_at(input));
    sums = _mm512_dpbf16_ps(sums, __m512bh(weights), __m512bh(inputs));
  }
};
#endif

}  // namespace kjuicer
