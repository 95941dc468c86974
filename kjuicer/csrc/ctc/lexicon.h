// What a CTC search spells with: the tokens, and prefix trees of words; see kjuicer/asr/ctc/.
//
// Tokens and words are both strings of symbols, which are letters or phones. So a token of many
// letters is just several steps down a tree, and every segmentation of a word is found.
#pragma once

#include <vector>

#include "lm/backoff_lm.h"

namespace kjuicer::ctc {

// Strings of symbols. Each is followed by a 0, which is no symbol.
class Strings {
 public:
  explicit Strings(Span<int32_t> symbols);

  size_t size() const { return starts_.size() - 1; }
  Span<int32_t> operator[](size_t i) const {
    return {symbols_.data() + starts_[i], starts_[i + 1] - starts_[i] - 1};
  }

 private:
  std::vector<int32_t> symbols_;
  std::vector<uint32_t> starts_{0};
};

// How a token stands to the words around it.
enum Role : int32_t {
  kSilent,     // The blank, and special tokens, which count as the blank.
  kContinues,  // A letter or an inner piece.
  kStarts,     // It ends the word before it. With no symbols, it is a separator.
  kUnspaced,   // A word may end before it and after it, or go on.
};

struct Entry {
  Span<int32_t> spelling;
  int32_t word;
  float cost;
};

// Any number of prefix trees. A node's estimate stands in for the cost of the words below it.
class Forest {
 public:
  using Estimator = float (*)(Span<Entry> below, size_t depth);

  uint32_t add_tree(std::vector<Entry> entries, Estimator estimate);  // Returns the root.
  // The node that the symbols lead to, or kNone. `node` may be kNone too.
  uint32_t walk(uint32_t node, Span<int32_t> symbols) const;
  float estimate(uint32_t node) const { return nodes_[node].estimate; }
  Span<int32_t> words(uint32_t node) const {
    if (node == kNone) return {};
    return {words_.data() + nodes_[node].first_word, nodes_[node].num_words};
  }

 private:
  struct Node {
    uint32_t first_child, num_children, first_word, num_words;
    float estimate;
  };
  std::vector<Node> nodes_;
  std::vector<int32_t> symbols_, words_;  // The symbol that leads to each node, rising in siblings.
};

// The tokens, the LM and its words. Any number of searches can share one.
//
// Each state of the LM that does not back off, a bottom state, has a tree of the words that may
// follow it. That is one tree for an n-gram model, and one for each state of a closed grammar.
struct Lexicon {
  // `words` has the LM's word for each of `spellings`, and `labels` the lattice's id for each word.
  Lexicon(Span<int32_t> token_symbols, Span<int32_t> roles, int32_t blank, const BackoffLmView& lm,
          Span<int32_t> spellings, Span<int32_t> words, Span<int32_t> labels);

  // The cost of backing off from a state as far as it goes, and the state there.
  LmStep bottom(int32_t state) const {
    float cost = 0;
    for (; lm.backoff_states[state] >= 0; state = lm.backoff_states[state])
      cost += lm.backoff_costs[state];
    return {cost, state};
  }

  Strings tokens;
  std::vector<int32_t> roles, labels;
  int32_t blank;
  BackoffLmView lm;
  Forest forest;
  std::vector<uint32_t> roots;  // By bottom state.
};

// The words of the phrases that one search favours, and the automaton that pays their bonuses.
// Both use the lattice's word ids. A node's estimate is the part of a bonus that is advanced there.
struct HotWords {
  HotWords(const BackoffLmView& booster, Span<int32_t> spellings, Span<int32_t> labels,
           Span<float> bonuses);

  BackoffLmView booster;
  Forest forest;
  uint32_t root;
};

}  // namespace kjuicer::ctc
