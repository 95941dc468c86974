// Composition of a graph with language models, one arc at a time.
//
// A token carries a context: the states of the models. With look-ahead its cost also holds a
// potential, the negated log of the probability of all the words still ahead of it. Potentials
// cancel along a path, so they steer pruning and leave every total exact. docs/search.md has an
// example. Two things beside the cache of transitions keep look-ahead cheap:
//
// - Early back-off. When a history lists none of the words ahead, each of them would back off, so
//   the token backs off at once. Tokens with different histories then merge.
// - Hints. An arc that narrows the set of words first weighs what the unigrams would charge, up to
//   8. The LM is asked only about tokens that stay in the beam with that weight, and its answer
//   then replaces the hint. Hints take a copy of the graph, so a small grammar goes without: it
//   rules out most words anyway.
//
// Most questions to the LM are about sets, and a quarter of them are new, so no cache saves them.
// Look-ahead by unigrams asks none: the unigrams' potentials go into the weights of the graph's
// copy, which is then searched as a static graph is, and the LM corrects each word at its arc.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <unordered_map>

#include "search/buffer.h"
#include "search/graph.h"
#include "search/lm_index.h"

namespace kjuicer {

// The models, which any number of searches can share. Where the graph has word sets, their words
// are numbered by rank.
struct Models {
  enum Role { kLm, kOldLm, kBoost, kNumRoles };

  Models(std::shared_ptr<const Graph> graph, const std::optional<BackoffLmView>& lm,
         const std::optional<BackoffLmView>& old_lm, bool looks_ahead_by_unigrams);
  // With boosts. It shares all else with `base`, so it is as cheap as the boosts are few.
  Models(const Models& base, const BackoffLmView& boost);

  std::shared_ptr<const Graph> graph;
  std::array<std::shared_ptr<const LmIndex>, kNumRoles> lms;  // The old LM's costs are subtracted.
  std::shared_ptr<float[]> root_potentials;  // By set, for the LM's state 0. Null with no hints.
  float most_gain = 0;                       // How far one arc can lower a token's cost.

 private:
  void add_model(Role role, const BackoffLmView& view);
  void add_hints(bool looks_ahead_by_unigrams);
};

class Composer {
 public:
  struct Transition {
    uint32_t from;
    int32_t event;  // As in Labels::event.
    uint32_t context;
    float cost;       // The whole cost of the word, or of backing off early.
    float potential;  // Replaces the token's.
  };
  struct Query {
    uint32_t context;
    int32_t event;
    Transition* slot;  // Its place in the cache.

    bool is_answered() const { return (slot->from == context) & (slot->event == event); }
  };

  explicit Composer(std::shared_ptr<const Models> models);

  const Graph& graph() const { return *models_->graph; }
  float most_gain() const { return models_->most_gain; }
  uint32_t begin();
  float final_cost(uint32_t context) const;

  // It starts to fetch the answer.
  Query query(uint32_t context, int32_t event) {
    // Sets that are asked about together have close numbers, and so share pages of the cache.
    const uint32_t index = (context * uint64_t(0x9e3779b97f4a7c15) >> 32) + event;
    Transition* slot = &cache_[index & (cache_.size() - 1)];
    fetch_early(slot);
    fetch_early(&slot->potential);
    return {context, event, slot};
  }
  // Puts the answers in the cache, which is faster for many at once than one `take` after another.
  void prepare(Span<Query> queries);
  const Transition& take(const Query& query) {
    if (__builtin_expect(!query.is_answered(), false))
      *query.slot = compute(query.context, query.event);
    return *query.slot;
  }

 private:
  using States = std::array<int32_t, Models::kNumRoles>;
  struct StatesHash {
    size_t operator()(const States& s) const {
      return (uint64_t(s[0]) * 0x9e3779b97f4a7c15 + s[1]) * 0x9e3779b97f4a7c15 + s[2];
    }
  };
  // A context is the state of the LM if there is no other model, and else has this bit.
  static constexpr uint32_t kJoint = 1u << 31;

  Transition compute(uint32_t context, int32_t event);
  Transition take_word(uint32_t context, int32_t word);
  Transition look_ahead(int32_t state, uint32_t set, int depth = 0);
  float boosted_potential(const States& states, uint32_t set, float potential) const;
  uint32_t context_of(const States& states);
  States states_of(uint32_t context) const {
    return context & kJoint ? joint_[context ^ kJoint] : States{int32_t(context), 0, 0};
  }

  std::shared_ptr<const Models> models_;
  int cache_bits_ = 14;
  Buffer<Transition> cache_;  // Direct-mapped. It lasts from one utterance to the next.
  Buffer<Query> misses_;
  std::vector<States> joint_;
  std::unordered_map<States, uint32_t, StatesHash> joint_index_;
};

}  // namespace kjuicer
