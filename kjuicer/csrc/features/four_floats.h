// Four floats that one instruction adds or multiplies, on any 64-bit processor. Each is rounded as
// it would be alone, so a result does not depend on its neighbours.
#pragma once

#include <cstddef>
#include <cstring>

namespace kjuicer {

constexpr size_t kFour = 4;
typedef float FourFloats __attribute__((vector_size(kFour * sizeof(float))));

inline FourFloats load_four(const float* values) {
  FourFloats result;
  std::memcpy(&result, values, sizeof result);
  return result;
}

}  // namespace kjuicer
