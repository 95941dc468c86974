// What the algorithms that make one FST from another share.
#pragma once

#include <deque>
#include <vector>

#include "fst/fst.h"

namespace kjuicer {

struct OwnedFst {
  int64_t start = -1;
  std::vector<float> finals;
  std::vector<int64_t> offsets{0};
  std::vector<FstArc> arcs;

  FstView view() const {
    return {start,
            {finals.data(), finals.size()},
            {offsets.data(), offsets.size()},
            {arcs.data(), arcs.size()}};
  }
  void end_state(float final_weight) {
    finals.push_back(final_weight);
    offsets.push_back(arcs.size());
  }
};

inline uint64_t scramble(uint64_t x) {
  x = (x ^ x >> 31) * 0x9e3779b97f4a7c15;
  x = (x ^ x >> 29) * 0xd6e8feb86659fd93;
  return x ^ x >> 32;
}

inline uint64_t pair_key(uint32_t high, uint32_t low) { return uint64_t(high) << 32 | low; }

inline void check_now_and_then(size_t count) {
  if (count % 65536 == 65535) check_interrupt();
}

// Numbers 64-bit keys from 0, in the order of their first appearance.
class Numbering {
 public:
  uint32_t id(uint64_t key) {
    uint32_t& slot = find(key);
    if (slot != kNone) return slot;
    if (keys_.size() >= INT32_MAX) throw InputError("the FST would have over 2^31 states");
    slot = keys_.size();
    keys_.push_back(key);
    if (keys_.size() * 2 > slots_.size()) grow();
    return keys_.size() - 1;
  }
  void prefetch(uint64_t key) const { __builtin_prefetch(&slots_[home(key)]); }
  uint32_t high(uint32_t id) const { return keys_[id] >> 32; }
  uint32_t low(uint32_t id) const { return uint32_t(keys_[id]); }
  size_t size() const { return keys_.size(); }

 private:
  size_t home(uint64_t key) const { return scramble(key) & (slots_.size() - 1); }
  uint32_t& find(uint64_t key) {
    size_t i = home(key);
    while (slots_[i] != kNone && keys_[slots_[i]] != key) i = (i + 1) & (slots_.size() - 1);
    return slots_[i];
  }
  void grow() {
    slots_.assign(slots_.size() * 2, kNone);
    for (size_t id = 0; id < keys_.size(); ++id) {
      if (id + 16 < keys_.size()) prefetch(keys_[id + 16]);
      size_t i = home(keys_[id]);
      while (slots_[i] != kNone) i = (i + 1) & (slots_.size() - 1);
      slots_[i] = id;
    }
  }

  std::vector<uint32_t> slots_ = std::vector<uint32_t>(64, kNone);
  std::vector<uint64_t> keys_;
};

// Builds the part of an FST that the start reaches. The caller names states by small numbers of its
// own. The result is in breadth-first order, but a chain stays together, for the search's cache.
class Explorer {
 public:
  // expand(name) calls add() for each arc of a state, and returns its final weight.
  template <class Expand>
  OwnedFst run(uint32_t start, Expand&& expand) {
    reach(start);
    for (enqueue(); !agenda_.empty(); enqueue()) {
      const uint32_t name = agenda_.front();
      agenda_.pop_front();
      check_now_and_then(numbers_[name] = fst_.finals.size());
      fst_.end_state(expand(name));
    }
    for (FstArc& arc : fst_.arcs) arc.next = numbers_[arc.next];
    fst_.start = 0;
    return std::move(fst_);
  }

  void add(int32_t ilabel, int32_t olabel, float weight, uint32_t next) {
    fst_.arcs.push_back({ilabel, olabel, weight, int32_t(next)});
    reach(next);
  }

  size_t num_arcs() const { return fst_.arcs.size(); }

 private:
  void reach(uint32_t name) {
    if (name >= numbers_.size()) numbers_.resize(size_t(name) + 1024, kNone);
    if (numbers_[name] != kNone) return;
    numbers_[name] = 0;
    found_.push_back(name);
  }
  void enqueue() {
    if (found_.size() == 1) {
      agenda_.push_front(found_[0]);
    } else {
      agenda_.insert(agenda_.end(), found_.begin(), found_.end());
    }
    found_.clear();
  }

  OwnedFst fst_;
  std::vector<uint32_t> numbers_, found_;
  std::deque<uint32_t> agenda_;
};

// The source of each arc into each state.
class Predecessors {
 public:
  explicit Predecessors(const FstView& fst) : offsets_(fst.num_states() + 2) {
    if (fst.arcs.size >= kNone) throw InputError("the FST has over 2^32 arcs");
    sources_.resize(fst.arcs.size);
    for (const FstArc& arc : fst.arcs) ++offsets_[size_t(arc.next) + 2];
    for (size_t i = 1; i < offsets_.size(); ++i) offsets_[i] += offsets_[i - 1];
    for (size_t state = 0; state < fst.num_states(); ++state)
      for (const FstArc& arc : fst.arcs_of(state)) sources_[offsets_[arc.next + 1]++] = state;
  }
  Span<uint32_t> of(size_t state) const {
    return {sources_.data() + offsets_[state], offsets_[state + 1] - offsets_[state]};
  }

 private:
  std::vector<uint32_t> offsets_, sources_;
};

}  // namespace kjuicer
