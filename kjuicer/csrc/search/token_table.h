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

  // Says whether the table grew, in which case it is empty.
  bool reserve(size_t num_tokens) {
    if (kSparseness * num_tokens <= slots_.size()) return false;
    while (size_t(1) << (64 - shift_) < kSparseness * num_tokens && shift_ > 32) --shift_;
    slots_.assign(size_t(1) << (64 - shift_), Slot{});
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
      index = (index + 1) & (slots_.size() - 1);
    const uint32_t known = slots[index].token_end, is_free = known <= frame_start;
    const uint32_t token_end = known ^ ((known ^ (fresh + 1)) & -is_free);
    slots[index] = {key, token_end};
    return token_end - 1;
  }

 private:
  static constexpr size_t kSparseness = 4;
#pragma pack(push, 4)
  struct Slot {
    Key key;
    uint32_t token_end;  // One more than the token's index.
  };
#pragma pack(pop)

  std::vector<Slot> slots_;
  int shift_ = 63;
};

}  // namespace kjuicer
