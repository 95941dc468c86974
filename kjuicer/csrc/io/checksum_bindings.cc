// A checksum that runs at the speed of memory, for arrays of a gigabyte.
#include <algorithm>
#include <array>
#include <cstring>

#include "../bindings.h"

namespace kjuicer {
namespace {

// One-to-one in each argument, so a change of any one word changes the result.
inline uint64_t mixed(uint64_t sum, uint64_t word) {
  const uint64_t product = (sum ^ word) * 0x9e3779b97f4a7c15;
  return product ^ product >> 29;
}

// It tells damage, not forgery. Several sums run side by side, so that none waits for another.
uint64_t checksum(Span<uint8_t> bytes, uint64_t seed) {
  using Words = std::array<uint64_t, 4>;
  constexpr size_t kAhead = 2048;
  Words sums{1, 2, 3, 4};
  auto add = [&](size_t first, size_t count) {
    Words words{};
    std::memcpy(words.data(), bytes.data + first, count);
    for (size_t i = 0; i < sums.size(); ++i) sums[i] = mixed(sums[i], words[i]);
  };
  size_t done = 0;
  for (; done + sizeof(Words) <= bytes.size; done += sizeof(Words)) {
    __builtin_prefetch(bytes.data + done + kAhead);
    add(done, sizeof(Words));
  }
  if (done < bytes.size) add(done, bytes.size - done);
  uint64_t result = mixed(mixed(0, seed), bytes.size);
  for (uint64_t sum : sums) result = mixed(mixed(result, sum), 0);
  return result;
}

const Bindings bindings([](nb::module_& m) {
  m.def(
      "checksum",
      [](const InArray<uint8_t>& bytes, uint64_t seed) {
        return without_gil([&] { return checksum(span(bytes), seed); });
      },
      "bytes"_a, "seed"_a);
});

}  // namespace
}  // namespace kjuicer
