// Vectors of floats that are as wide as the instructions in use, for code that is written once.
//
// A *lane* is one place in a vector. Arithmetic treats each lane as it would a lone float, so a
// kernel that gives each frame a lane reads as if it were for one frame, and a frame's result
// depends neither on its neighbours nor on the number of lanes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

#include "simd.h"

// The note is about passing wide vectors between functions, but `with_lanes` inlines them all.
#pragma GCC diagnostic ignored "-Wpsabi"

KJUICER_INLINED_BEGIN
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

// Lane k of `count` vectors gets the values from `sources[k]` on. Squares of four by four are
// turned over in registers, which takes a quarter of the loads and stores.
template <class L>
void fill_lanes(typename L::Floats* vectors, const float* const* sources, size_t count) {
  using Four = Lanes<4>::Floats;
  const auto low = [](Four a, Four b) { return Four{a[0], b[0], a[1], b[1]}; };
  const auto high = [](Four a, Four b) { return Four{a[2], b[2], a[3], b[3]}; };
  const size_t whole = count / 4 * 4;
  for (size_t lane = 0; lane < L::kCount; lane += 4) {
    const float* rows[4] = {sources[lane], sources[lane + 1], sources[lane + 2], sources[lane + 3]};
    float* target = reinterpret_cast<float*>(vectors) + lane;
    for (size_t i = 0; i < whole; i += 4) {
      Four in[4];
      for (size_t k = 0; k < 4; ++k) std::memcpy(&in[k], rows[k] + i, sizeof(Four));
      const Four a = low(in[0], in[2]), b = low(in[1], in[3]);
      const Four c = high(in[0], in[2]), d = high(in[1], in[3]);
      const Four out[4] = {low(a, b), high(a, b), low(c, d), high(c, d)};
      for (size_t k = 0; k < 4; ++k)
        *reinterpret_cast<Four*>(target + (i + k) * L::kCount) = out[k];
    }
    for (size_t i = whole; i < count; ++i)
      for (size_t k = 0; k < 4; ++k) target[i * L::kCount + k] = rows[k][i];
  }
}

// Copies one lane of `count` vectors to `values`.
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
KJUICER_INLINED_END
