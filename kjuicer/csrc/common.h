// What all of the core shares. Only files named *bindings* know about Python.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <stdexcept>
#include <string>

namespace kjuicer {

constexpr float kInfinity = std::numeric_limits<float>::infinity();
constexpr uint32_t kNone = std::numeric_limits<uint32_t>::max();
// Costs and scores beyond this could overflow when summed, and are refused.
constexpr float kLargestMagnitude = 1e30f;

// Bad input. It reaches Python as a KjuicerError.
struct InputError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Lets Python handle Ctrl-C, and throws if its handler does. Long loops call it now and then.
void check_interrupt();

// A view of memory that something else owns.
template <class T>
struct Span {
  const T* data = nullptr;
  size_t size = 0;

  const T& operator[](size_t i) const { return data[i]; }
  const T* begin() const { return data; }
  const T* end() const { return data + size; }
};

}  // namespace kjuicer
