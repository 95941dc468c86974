// For LM look-ahead: which words can come next from each state of a graph with no grammar.
#pragma once

#include <array>
#include <vector>

#include "fst/fst.h"

namespace kjuicer {

// Words are ranked in depth-first order of the graph. The words below a node of the lexicon's tree
// then have consecutive ranks, and a set is a short list of intervals.
class WordSets {
 public:
  struct Interval {
    int32_t begin, end;
  };
  // The set of a state where nothing is looked ahead: the sentence may end with no further word,
  // or a word has just been written.
  static constexpr uint32_t kOpen = 0;

  // Also gives the set of each state. A `base` saves most of the work. It is that of an FST that
  // `fst` extends: by further states, and by arcs with words that lead to those. Its ranks stay.
  WordSets(const FstView& fst, std::vector<uint32_t>& set_of_state, const WordSets* base = nullptr);
  // All that it holds, as flat arrays that a file can keep. They are trusted.
  using Tables = std::array<Span<int32_t>, 5>;
  explicit WordSets(const Tables& tables);
  Tables tables() const;

  size_t size() const { return first_.size() - 1; }
  Span<Interval> operator[](uint32_t set) const {
    return {intervals_.data() + first_[set], first_[set + 1] - first_[set]};
  }
  // For a word, or the complement of a set: what `rank` or `prefetch` reads.
  void prefetch_entry(int32_t event) const {
    __builtin_prefetch(event > 0 ? static_cast<const void*>(&ranks_[event]) : &first_[~event]);
  }
  void prefetch(uint32_t set) const { __builtin_prefetch(intervals_.data() + first_[set]); }
  // The graph's words by rank, and their ranks by word id.
  const std::vector<int32_t>& words() const { return words_; }
  int32_t rank(int32_t word) const { return ranks_[word]; }

 private:
  int32_t rank_or_add(int32_t word);
  void forget_outdated(const FstView& fst);

  std::vector<uint32_t> first_{0, 0};
  std::vector<Interval> intervals_;
  std::vector<int32_t> words_, ranks_;
  std::vector<uint32_t> sets_ahead_;  // By state, also where a word has just been written.
};

}  // namespace kjuicer
