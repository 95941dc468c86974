// What a CTC search spells with: the tokens, and prefix trees of words; see kjuicer/search/ctc/.
//
// Tokens and words are both strings of symbols, which are letters or phones. So a token of many
// letters is just several steps down a tree, and every segmentation of a word is found.
#pragma once

#include <optional>
#include <vector>

#include "lm/kenlm.h"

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

// Whether a word ends at one side of a token. Between two tokens, the higher of their two counts.
enum Gap : int32_t { kNever, kMaybe, kAlways };

// A way to take a token. The blank has none, and nor have special tokens, which count as the blank.
struct Reading {
  int32_t token;
  Gap before, after;
};

// A token is matched with words by the symbols of a reading, and gives the text its written form,
// which has any space before or after it.
struct Tokens {
  Tokens(Span<int32_t> written, int32_t blank, Span<Reading> readings, Span<int32_t> symbols);

  size_t size() const { return written.size(); }
  bool is_silent(size_t token) const { return first_readings[token] == first_readings[token + 1]; }

  Strings written, symbols;  // By token, and by reading.
  int32_t blank;
  std::vector<Reading> readings;
  std::vector<uint32_t> first_readings;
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
  // With a `kenlm`, `lm` has only its unigrams.
  Lexicon(Tokens tokens, bool is_written, const BackoffLmView& lm, const KenLm* kenlm,
          Span<int32_t> token_words, Span<int32_t> spellings, Span<int32_t> words,
          Span<int32_t> labels);

  Tokens tokens;
  bool is_written;  // Whether words with a label are told apart by their written forms too.
  BackoffLmView lm;
  const KenLm* kenlm;
  std::vector<int32_t> token_words;  // If the LM is over tokens, its word for each, or -1.
  std::vector<int32_t> labels;
  Forest forest;
  std::vector<uint32_t> roots;  // By bottom state.
};

// A lexicon's LM, of either kind, for one search.
class Lm {
 public:
  explicit Lm(const Lexicon& lexicon) : listed_(lexicon.lm) {
    if (lexicon.kenlm) queried_.emplace(*lexicon.kenlm);
  }

  int32_t start() const { return queried_ ? KenLmStates::kStart : listed_.start; }
  LmStep step(int32_t state, int32_t word) const {
    return queried_ ? queried_->step(state, word) : listed_.step(state, word);
  }
  float final_cost(int32_t state) const {
    return queried_ ? queried_->final_cost(state) : listed_.final_costs[state];
  }
  // The cost of backing off from a state as far as it goes, and the state there.
  LmStep bottom(int32_t state) const {
    if (queried_) return queried_->bottom(state);
    float cost = 0;
    for (; listed_.backoff_states[state] >= 0; state = listed_.backoff_states[state])
      cost += listed_.backoff_costs[state];
    return {cost, state};
  }

 private:
  const BackoffLmView& listed_;
  mutable std::optional<KenLmStates> queried_;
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
