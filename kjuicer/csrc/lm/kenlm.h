// Looking up n-grams in a KenLM binary as it lies in the file; kjuicer/lm/kenlm.py has the layout.
//
// The file has no checksum and may be damaged, so no number read from it is trusted.
#pragma once

#include <vector>

#include "lm/backoff_lm.h"

namespace kjuicer {

// Where the n-grams of one order lie. Offsets are in bytes.
struct KenLmLevel {
  uint64_t offset, count, record_bits;
  uint64_t word_bits, probability_bits, backoff_bits, pointer_bits;  // Of a trie's record.
  uint64_t bins;                                                     // 0 if it is not quantized.
  uint64_t high_bits, num_high_bits;  // The table that completes the pointers, if there is one.
};

// Any number of threads can share one.
class KenLm {
 public:
  struct Entry {
    float cost, backoff;  // Negated natural logarithms.
    bool is_history;      // Whether some longer n-gram starts with it, or it has a back-off cost.
    uint64_t first, end;  // In a trie, its records in the next level. Else `first` is its hash.
  };

  KenLm(Span<uint8_t> file, bool is_trie, std::vector<KenLmLevel> levels, uint32_t sentence_start,
        uint32_t sentence_end);

  const uint32_t sentence_start, sentence_end;  // The word numbers of <s> and </s>.

  size_t order() const { return levels_.size(); }
  uint64_t count(size_t level) const { return levels_.at(level).count; }
  bool is_trie() const { return is_trie_; }
  Entry unigram(uint32_t word) const;
  // Makes `entry`, of the level below, that of the n-gram with one older word, if there is one.
  bool extend(size_t level, uint32_t word, Entry& entry) const;
  // A trie's records above the unigrams.
  uint32_t word_at(size_t level, uint64_t record) const;
  Entry entry_at(size_t level, uint64_t record) const;

 private:
  template <class T>
  T read(uint64_t offset) const;
  uint64_t bits(const KenLmLevel& level, uint64_t record, uint64_t skipped, uint64_t size) const;
  uint64_t pointer(const KenLmLevel& level, uint64_t record) const;
  bool probe(size_t level, uint32_t word, Entry& entry) const;

  Span<uint8_t> file_;
  bool is_trie_;
  std::vector<KenLmLevel> levels_;
};

// Numbers the histories that one search meets, which makes the model an automaton.
// State 0 is the empty history.
class KenLmStates {
 public:
  static constexpr int32_t kStart = 1;

  explicit KenLmStates(const KenLm& lm);

  // A negative word is impossible. One above the model's costs only the back-off, to state 0.
  LmStep step(int32_t state, int32_t word);
  LmStep bottom(int32_t state) const { return {backoff_cost(state, 0), 0}; }
  float final_cost(int32_t state) { return step(state, lm_.sentence_end).cost; }

 private:
  struct State {
    uint32_t word;  // The oldest.
    float backoff;
    int32_t shorter;  // The state without that word.
    uint32_t length;
  };
  struct Slot {
    uint64_t key;
    int32_t state;  // 0 in an empty slot.
  };

  float backoff_cost(int32_t state, uint32_t down_to_length) const;
  int32_t longer(int32_t state, uint32_t word, float backoff);
  Slot& slot(uint64_t key);

  const KenLm& lm_;
  std::vector<State> states_{{0, 0, 0, 0}};
  std::vector<Slot> slots_;  // Open-addressed, by the shorter state and the word.
};

}  // namespace kjuicer
