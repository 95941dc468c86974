#include "simd.h"

#include <atomic>

#include "common.h"

namespace kjuicer {
namespace {

std::atomic<Simd> level_in_use{best_simd()};

}  // namespace

Simd best_simd() {
#if KJUICER_X86
  __builtin_cpu_init();
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                        __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2") &&
                        __builtin_cpu_supports("popcnt");
  const bool has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
                          __builtin_cpu_supports("avx512dq") &&
                          __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512cd");
  if (has_avx2) return has_avx512 ? Simd::kAvx512 : Simd::kAvx2;
#endif
  return Simd::kPlain;
}

Simd simd() { return level_in_use.load(std::memory_order_relaxed); }

void use_simd(Simd level) {
  if (level > best_simd()) throw InputError("this processor lacks those vector instructions");
  level_in_use = level;
}

}  // namespace kjuicer
