// Finding words among the arcs of a language model's states, without long binary searches.
#pragma once

#include <vector>

#include "lm/backoff_lm.h"
#include "search/word_sets.h"

namespace kjuicer {

// A prefetch that stays. GCC deletes a loop or a function that does nothing but plain ones.
inline void fetch_early(const void* address) {
  __builtin_prefetch(address);
  asm volatile("");
}

// A state with many arcs gets a bitmap of its words, with running counts.
class LmIndex : public BackoffLmView {
 public:
  explicit LmIndex(const BackoffLmView& lm);

  // As BackoffLmView::step.
  LmStep step(int32_t state, int32_t word) const {
    for (float cost = 0;; state = backoff_states[state]) {
      const Block* blocks = blocks_of(state);
      const uint32_t arc = !blocks             ? find(state, word)
                           : has(blocks, word) ? arc_at(blocks, word)
                                               : kNone;
      if (arc != kNone) return {cost + costs[arc], next_states[arc]};
      if (backoff_states[state] < 0)
        return accepts_any ? LmStep{cost, state} : LmStep{kInfinity, -1};
      cost += backoff_costs[state];
    }
  }

  // Calls `visit(first, last)` for the runs of a state's arcs whose words are in a set.
  template <class Visit>
  void for_arcs_in(int32_t state, Span<WordSets::Interval> set, Visit visit) const {
    if (const Block* blocks = blocks_of(state)) {
      for (const WordSets::Interval& interval : set)
        visit(arc_at(blocks, interval.begin), arc_at(blocks, interval.end));
      return;
    }
    const int32_t *word = words.data + first_arcs[state],
                  *last = words.data + first_arcs[state + 1];
    for (const WordSets::Interval* interval = set.begin(); word != last; ++interval) {
      interval = first_not(interval, set.end() - interval, [&](auto i) { return i.end <= *word; });
      if (interval == set.end()) return;
      word = first_not(word, last - word, [&](int32_t w) { return w < interval->begin; });
      const int32_t* first = word;
      while (word != last && *word < interval->end) ++word;
      visit(first - words.data, word - words.data);
      if (interval + 1 == set.end()) return;
    }
  }

  // Each of these reads what the one before has fetched. They lead up to `step` and `probability`.
  void prefetch_state(int32_t state) const {
    fetch_early(&first_arcs[state]);
    fetch_early(&backoff_states[state]);
    fetch_early(&backoff_costs[state]);
  }
  void prefetch_word(int32_t state, uint32_t word) const {
    word = std::min(word, num_words_);
    if (const Block* blocks = blocks_of(state)) return fetch_early(blocks + word / 32);
    fetch_early(words.data + likely_arc(state, word));
  }
  void prefetch(int32_t state, Span<WordSets::Interval> set) const {
    for (size_t i = 0; i < std::min(set.size, kMostPrefetched); ++i)
      prefetch_word(state, set[i].begin);
  }
  void prefetch_sums(int32_t state, Span<WordSets::Interval> set) const {
    const Block* blocks = blocks_of(state);
    for (size_t i = 0; i < std::min(set.size, kMostPrefetched); ++i) {
      const uint32_t word = std::min<uint32_t>(set[i].begin, num_words_);
      fetch_early(&sums_[blocks ? blocks[word / 32].arc : likely_arc(state, word)]);
    }
  }

  // The summed probability of a state's own arcs for the words in a set. Zero only if it has none.
  float probability(int32_t state, Span<WordSets::Interval> set) const {
    uint32_t sum = 0;
    for_arcs_in(state, set, [&](size_t first, size_t last) {
      const size_t mask =
          -size_t(first != last);  // Most runs are empty: spare them the cache miss.
      sum += sums_[last & mask] - sums_[first & mask];
    });
    return sum * (1 / kUnit);
  }

 private:
  static constexpr float kUnit = 1 << 30;       // Probability one, in sums_.
  static constexpr size_t kMostPrefetched = 4;  // Intervals of a set.
  struct Block {
    uint32_t bits, arc;  // 32 words, and the arc of the first that the state has.
  };

  // The first of `size` sorted items for which `is_before` fails, without branches.
  template <class T, class IsBefore>
  static const T* first_not(const T* at, size_t size, IsBefore is_before) {
    if (size == 0) return at;
    for (; size > 1; size -= size / 2) at += size / 2 & -size_t(is_before(at[size / 2 - 1]));
    return at + is_before(*at);
  }
  const Block* blocks_of(int32_t state) const {
    if (first_arcs[state + 1] - first_arcs[state] < fewest_arcs_) return nullptr;
    return &blocks_[first_block_[state]];
  }
  // Where a word would be, if the state's words were evenly spread.
  size_t likely_arc(int32_t state, uint32_t word) const {
    const uint64_t num_arcs = first_arcs[state + 1] - first_arcs[state];
    return first_arcs[state] + (num_arcs * (word * word_share_) >> 32);
  }
  bool has(const Block* blocks, uint32_t word) const {
    word = std::min(word, num_words_);
    return blocks[word / 32].bits >> word % 32 & 1;
  }
  // The first arc whose word is not below this one. The bits are counted by hand, since the
  // instruction for it cannot be assumed.
  uint32_t arc_at(const Block* blocks, uint32_t word) const {
    word = std::min(word, num_words_);
    uint32_t bits = blocks[word / 32].bits & ((1u << word % 32) - 1);
    bits -= bits >> 1 & 0x55555555;
    bits = (bits & 0x33333333) + (bits >> 2 & 0x33333333);
    return blocks[word / 32].arc + (((bits + (bits >> 4)) & 0x0f0f0f0f) * 0x01010101 >> 24);
  }

  uint32_t num_words_ = 0, fewest_arcs_;
  uint32_t word_share_;         // One word's share of all, in units of 2^-32.
  std::vector<uint32_t> sums_;  // Running, and wrapping round; only differences are used.
  std::vector<size_t> first_block_;
  std::vector<Block> blocks_;
};

}  // namespace kjuicer
