// The choice, at run time, among plain C++, AVX2 and AVX-512.
//
// The core is compiled for any processor of its family. A hot loop may also have versions with
// vector instructions, each a function marked KJUICER_AVX2 or KJUICER_AVX512, inside
// `#if KJUICER_X86`. The caller picks one by `simd()`, outside the loop:
//
//   #if KJUICER_X86
//     if (simd() == Simd::kAvx512) return sum_avx512(values);
//     if (simd() == Simd::kAvx2) return sum_avx2(values);
//   #endif
//     return sum_plain(values);
//
// Where the compiler can vectorize a loop by itself, write it once and call it through
// `with_simd([&] { ... })`. The tests' fixture `simd` runs a test once at each level.
#pragma once

#if defined(__x86_64__) && defined(__GNUC__)
#define KJUICER_X86 1
#include <immintrin.h>
#define KJUICER_AVX2 __attribute__((target("avx2,fma,bmi,bmi2,popcnt")))
#define KJUICER_AVX512 \
  __attribute__((target("avx2,fma,bmi,bmi2,popcnt,avx512f,avx512vl,avx512dq,avx512bw,avx512cd")))
#else
#define KJUICER_X86 0
#endif

// GCC's `flatten`, below, inlines calls at every depth, but clang's only the direct ones. So put
// what `with_simd` or `with_lanes` runs, with all that it calls, between these two.
#ifdef __clang__
#define KJUICER_INLINED_BEGIN \
  _Pragma("clang attribute push(__attribute__((always_inline)), apply_to = function)")
#define KJUICER_INLINED_END _Pragma("clang attribute pop")
#else
#define KJUICER_INLINED_BEGIN
#define KJUICER_INLINED_END
#endif

namespace kjuicer {

enum class Simd { kPlain, kAvx2, kAvx512 };

// The highest level that this processor and its operating system support.
Simd best_simd();
// The level in use, for the whole process. It is the best, unless `use_simd` has lowered it.
Simd simd();
// Throws if the level is above the best.
void use_simd(Simd level);

#if KJUICER_X86
// `flatten` inlines all that `work` calls, so that it is compiled for these instructions too.
template <class Work>
KJUICER_AVX2 __attribute__((flatten)) auto with_avx2(Work& work) {
  return work();
}
template <class Work>
KJUICER_AVX512 __attribute__((flatten)) auto with_avx512(Work& work) {
  return work();
}
#endif

// Runs a copy of `work` that was compiled for the level in use.
template <class Work>
auto with_simd(Work work) {
#if KJUICER_X86
  if (simd() == Simd::kAvx512) return with_avx512(work);
  if (simd() == Simd::kAvx2) return with_avx2(work);
#endif
  return work();
}

}  // namespace kjuicer
