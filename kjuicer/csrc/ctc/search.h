// A beam search through CTC scores, with a word language model and an open vocabulary.
//
// A hypothesis is the states of the models, the spelling of the word under way, and the last
// frame's token. Those that agree in all of these merge, and the best alignment counts. The search
// is driven by a frame's few likely tokens, not by a graph's arcs: most frames have one.
//
// A word's cost is known only at its end. Until then a hypothesis carries an estimate, which
// steers pruning and is in no path's cost. Costs are Kaldi's: graph + acoustic_scale * acoustic.
//
// An LM over tokens is paid token by token instead, and its words cost nothing more.
//
// The token beam narrows by the share of recent tokens that the network was sure of. On hard speech
// the LM must reach far down the list of tokens. On speech that the network knows well, that
// mostly turns right words into commoner ones. So one LM weight serves both.
#pragma once

#include "ctc/history.h"

namespace kjuicer::ctc {

struct Settings {
  float acoustic_scale, word_penalty;
  float beam, token_beam, min_token_beam, lattice_beam;
  size_t max_active;
  // A word that the LM lacks costs `unknown_cost`, and `letter_cost` for each symbol, after backing
  // off. If it is a hot word, it costs `hot_cost`. Infinite costs forbid such words.
  float unknown_cost, letter_cost, hot_cost;
};

// One utterance. The lexicon and the hot words, which may be null, must outlive it.
class Search {
 public:
  Search(const Lexicon& lexicon, const HotWords* hot, const Settings& settings);

  // `scores` holds rows of logits or log-probabilities, one column for each token.
  void advance(const float* scores, size_t num_frames, size_t width);
  // The state-level lattice of the paths that can end here. It is empty if none can.
  SpelledLattice lattice(int32_t first_spelled) const;
  // The best path so far. Its last word may be unfinished: then it is spelled.
  SpelledLattice partial(int32_t first_spelled) const;

 private:
  // How far the words have come.
  struct Place {
    int32_t lm_state, boost_state;
    uint32_t node, hot_node;  // In the trees, or kNone.
    uint64_t spelling;        // A hash of the word's written form so far.
    uint32_t length;          // Of its symbols, which punctuation does not add to.
    Gap gap;                  // After the latest token.
    bool is_in_word;
    bool is_attached;    // Whether no space came before the word.
    bool ends_in_space;  // Of the latest token.
    bool must_be_hot;    // It has taken a remote token.
    float lookahead;     // Stands in for the LM's cost of the word.
    float estimate;      // That, with the word penalty and a share of a hot word's bonus.
    float advance;  // The part of the estimate, and of the cost, that is a bonus not yet earned.

    bool is_in_hot_word() const { return length > 0 && hot_node != kNone; }
  };
  struct Hypothesis {
    Place place;
    int32_t token;
    uint32_t node;  // In the history.
    float cost;
    uint64_t key;

    float outlook() const { return cost + place.estimate; }
  };
  struct Candidate {
    int32_t token;
    float acoustic, cost;  // The second is scaled, and counts from the frame's best.
    bool is_remote;        // It is outside the narrowed token beam, and serves hot words only.
  };
  // A way to end the word under way. With word 0, it goes on.
  struct Ending {
    int32_t word;
    float graph;
    Place next;
    bool is_hot = false;
  };

  bool list_candidates(const float* scores);
  void note_sureness(float runner_up_gap);
  void step();
  void expand(const Hypothesis& from);
  void spell(const Hypothesis& from, const Candidate& candidate, uint32_t reading, Ending to);
  void walk(Place& place, Span<int32_t> symbols) const;
  float take_token(Place& place, int32_t token, bool has_symbols) const;
  void add(const Hypothesis& from, const Candidate& candidate, const Ending& to, bool begins_word);
  uint32_t& slot(uint64_t key);
  void prune();
  void list_endings(const Place& place, std::vector<Ending>& endings) const;
  Place word_start(int32_t lm_state, int32_t boost_state) const;
  // What the booster has advanced for unfinished phrases.
  float held(int32_t state) const { return hot_ ? hot_->booster.final_costs[state] : 0; }
  float unknown_cost(uint32_t length) const {
    return lexicon_.token_words.empty() ? settings_.unknown_cost + settings_.letter_cost * length
                                        : 0;
  }

  const Lexicon& lexicon_;
  const Tokens& tokens_;
  const Lm lm_;
  const HotWords* hot_;
  const Settings settings_;
  History history_;
  std::vector<Hypothesis> active_, next_;  // The best of `active_` is first.
  std::vector<uint32_t> slots_;            // An open-addressed table of positions in `next_`.
  std::vector<Candidate> candidates_;      // Best first, without the blank.
  Candidate blank_{};
  std::vector<Ending> endings_;
  std::vector<float> outlooks_;
  float cutoff_ = kInfinity;
  bool was_surely_blank_ = false;
  float sure_share_ = 0.5f, tokens_seen_ = 0;
};

}  // namespace kjuicer::ctc
