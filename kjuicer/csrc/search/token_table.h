#pragma once

#include <algorithm>
#include <vector>

#include "common.h"

namespace kjuicer {

// The slots of a hash table that finds a token of the newest frame by its place. It is small enough
// to stay in cache: a slot holds only a token's position in the frame, or kNone, and the caller
// compares that token's place. A search starts at the place's home, `hash(...) >> shift()`, and
// goes on to the next slot until it finds the token or a free slot.
class TokenTable {
 public:
  static constexpr uint32_t kStateFactor = 0x9e3779b1, kContextFactor = 0x85ebca6b;
  static uint32_t hash(uint32_t state, uint32_t context) {
    return state * kStateFactor + context * kContextFactor;
  }

  // Empties as much of the table as a frame of this size needs.
  void reset(size_t num_tokens) {
    shift_ = 32 - kFewestBits;
    while (mask() < kSlotsPerToken * num_tokens && shift_ > 0) --shift_;
    slots_.assign(size_t(mask()) + 1, kNone);
  }
  bool has_room(size_t num_tokens) const { return 2 * num_tokens <= mask(); }

  uint32_t* slots() { return slots_.data(); }
  uint32_t mask() const { return kNone >> shift_; }
  int shift() const { return shift_; }

 private:
  static constexpr int kFewestBits = 8;
  static constexpr size_t kSlotsPerToken = 5;  // Each collision costs a mispredicted branch.

  std::vector<uint32_t> slots_;
  int shift_ = 32 - kFewestBits;
};

}  // namespace kjuicer
