// Vectors of floats that are as wide as the instructions in use, for code that is written once.
//
// A *lane* is one place in a vector. Arithmetic treats each lane as it would a lone float, so a
// kernel that gives each frame a lane reads as if it were for one frame, and a frame's result
// depends neither on its neighbours nor on the number of lanes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "simd.h"

// The note is about passing wide vectors between functions, but `with_lanes` inlines them all.
#pragma GCC diagnostic ignored "-Wpsabi"

namespace kjuicer {

template <size_t kWidth>
struct Lanes {
  static constexpr size_t kCount = kWidth;
  typedef float Floats __attribute__((vector_size(kWidth * sizeof(float))));
  typedef int32_t Ints __attribute__((vector_size(kWidth * sizeof(float))));
  typedef uint32_t Bits __attribute__((vector_size(kWidth * sizeof(float))));
};

// An array of vectors of zeros. std::vector would align them only for the plain instructions.
template <class L>
class LaneArray {
 public:
  explicit LaneArray(size_t size) : lines_(size * L::kCount / kLine + 1) {}
  typename L::Floats* data() { return reinterpret_cast<typename L::Floats*>(lines_.data()); }

 private:
  static constexpr size_t kLine = 16;
  struct alignas(kLine * sizeof(float)) Line {
    float values[kLine];
  };
  std::vector<Line> lines_;
};

// Puts `count` values into one lane of as many vectors.
template <class L>
void fill_lane(typename L::Floats* vectors, size_t lane, const float* values, size_t count) {
  float* target = reinterpret_cast<float*>(vectors) + lane;
#pragma GCC unroll 8
  for (size_t i = 0; i < count; ++i) target[i * L::kCount] = values[i];
}

// The reverse of `fill_lane`.
template <class L>
void read_lane(const typename L::Floats* vectors, size_t lane, float* values, size_t count) {
  const float* source = reinterpret_cast<const float*>(vectors) + lane;
#pragma GCC unroll 8
  for (size_t i = 0; i < count; ++i) values[i] = source[i * L::kCount];
}

// Calls `work(Lanes<n>())`, compiled for the level in use, with n up to `kMost`.
template <size_t kMost = 16, class Work>
void with_lanes(Work work) {
#if KJUICER_X86
  if constexpr (kMost >= 16) {
    auto sixteen = [&] { work(Lanes<16>()); };
    if (simd() == Simd::kAvx512) return with_avx512(sixteen);
  }
  auto eight = [&] { work(Lanes<8>()); };
  if (simd() != Simd::kPlain) return with_avx2(eight);
#endif
  work(Lanes<4>());
}

}  // namespace kjuicer
