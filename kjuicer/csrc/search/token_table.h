#pragma once

#include <algorithm>
#include <vector>

#include "common.h"

namespace kjuicer {

// Finds the token of a key in the newest frame. The table is open-addressed and small enough to
// stay in cache. A slot whose token is older than the frame is free, so no frame clears it.
template <class Key>
class TokenTable {
 public:
  // Needed when tokens are numbered anew.
  void clear() { std::fill(slots_.begin(), slots_.end(), Slot{}); }

  // Uses only as much of the table as a frame of this size needs.
  void open_frame(size_t num_tokens) {
    shift_ = 56;
    resize(num_tokens);
  }

  // Says whether the table grew, in which case it is empty.
  bool reserve(size_t num_tokens) {
    if (2 * num_tokens <= mask_) return false;
    resize(num_tokens);
    std::fill_n(slots_.begin(), size_t(mask_) + 1, Slot{});
    return true;
  }

  uint32_t home(Key key) const {
    const uint32_t index = key * uint64_t(0x9e3779b97f4a7c15) >> shift_;
    __builtin_prefetch(&slots_[index]);
    return index;
  }

  // The key's token, which is `fresh` if it had none. `index` is the key's home.
  uint32_t find_or_add(Key key, uint32_t index, uint32_t frame_start, uint32_t fresh) {
    Slot* slots = slots_.data();
    // The mask makes one test where a logical "and" would make two, the first a coin flip.
    while (-Key(slots[index].token_end > frame_start) & (slots[index].key ^ key))
      index = (index + 1) & mask_;
    const uint32_t known = slots[index].token_end, is_free = known <= frame_start;
    const uint32_t token_end = known ^ ((known ^ (fresh + 1)) & -is_free);
    slots[index] = {key, token_end};
    return token_end - 1;
  }

 private:
  void resize(size_t num_tokens) {
    while (size_t(1) << (64 - shift_) < 3 * num_tokens && shift_ > 32) --shift_;
    mask_ = (size_t(1) << (64 - shift_)) - 1;
    if (slots_.size() <= mask_) slots_.resize(size_t(mask_) + 1);
  }

#pragma pack(push, 4)
  struct Slot {
    Key key;
    uint32_t token_end;  // One more than the token's index.
  };
#pragma pack(pop)

  std::vector<Slot> slots_;
  int shift_ = 56;
  uint32_t mask_ = 0;
};

}  // namespace kjuicer
