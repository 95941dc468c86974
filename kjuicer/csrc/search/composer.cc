#include "search/composer.h"

#include <cmath>
#include <cstring>

namespace kjuicer {
namespace {

constexpr size_t kMostJointContexts = 1 << 18;  // Kept from one utterance to the next.
constexpr float kLargestHint = 8;
constexpr float kLargestPotential = 30;  // In a weight, which must stay finite to cancel.
constexpr size_t kMostSetsPerArc = 8;    // An LM with fewer arcs than this allows gets no hints.
constexpr int kMostCacheBits = 19;
constexpr int kDeepestBackoff = 32;  // Look-ahead follows a chain this far.

// exp(-cost) within 6%, and never zero. It falls with the cost, which is all that pruning needs.
inline float rough_probability(float cost) {
  int32_t bits;
  std::memcpy(&bits, &cost, sizeof bits);
  bits = std::clamp(bits, 0, 0x42a00000);  // From 0 to 80; as integers, this needs no branch.
  std::memcpy(&cost, &bits, sizeof bits);
  bits = int32_t(127 * 8388608.f - 12102203.f * cost);
  float probability;
  std::memcpy(&probability, &bits, sizeof bits);
  return probability;
}

// The inverse of rough_probability, and never negative.
inline float rough_cost(float probability) {
  int32_t bits;
  std::memcpy(&bits, &probability, sizeof bits);
  return std::max(127 * 8388608 - bits, 0) * (1 / 12102203.f);
}

}  // namespace

Models::Models(std::shared_ptr<const Graph> graph, const std::optional<BackoffLmView>& lm,
               const std::optional<BackoffLmView>& old_lm, bool looks_ahead_by_unigrams)
    : graph(std::move(graph)) {
  if (lm) add_model(kLm, *lm);
  if (old_lm) add_model(kOldLm, *old_lm);
  const WordSets* sets = this->graph->word_sets();
  if (!sets) return;
  if (!lm || lm->accepts_any || old_lm)
    throw InputError("look-ahead needs a language model, and no old one");
  if (lm->words.size * kMostSetsPerArc < sets->size()) return;
  add_hints(looks_ahead_by_unigrams);
  return_freed_memory();
}

Models::Models(const Models& base, const BackoffLmView& boost) : Models(base) {
  add_model(kBoost, boost);
}

void Models::add_model(Role role, const BackoffLmView& view) {
  lms[role] = std::make_shared<LmIndex>(view);
  float lowest = 0;
  for (float cost : view.costs) lowest = std::min(lowest, cost);
  most_gain += role == kOldLm ? kInfinity : -lowest;
}

// Most moves into a narrower set of words are pruned once the LM has spoken, and asking it is the
// main cost of the search. So each such arc first weighs what the unigrams say, and the LM is asked
// only about moves that survive that. Like the beam, this can lose a path but changes no cost.
void Models::add_hints(bool looks_ahead_by_unigrams) {
  const WordSets& sets = *graph->word_sets();
  const LmIndex& lm = *lms[kLm];
  root_potentials.reset(new float[sets.size()]());
  for (size_t set = 1; set < sets.size(); ++set) {
    const float listed = lm.probability(0, sets[set]);
    root_potentials[set] = listed > 0 ? rough_cost(listed) : kInfinity;
  }
  graph = std::make_shared<Graph>(graph->with_hints([&](uint32_t set, int32_t event) {
    const float after = event > 0 ? lm.step(0, sets.rank(event)).cost : root_potentials[~event];
    // In a grammar that is no n-gram model, state 0 may say nothing of a word.
    const float rise = after - root_potentials[set];
    const float hint = rise > 0 && rise < kInfinity ? std::min(rise, kLargestHint) : 0;
    if (!looks_ahead_by_unigrams) return Graph::Reweighing{hint, 0, true};
    const float paid = std::min(root_potentials[set], kLargestPotential);
    if (event > 0) return Graph::Reweighing{hint, -paid, true};
    return Graph::Reweighing{std::min(after, kLargestPotential) - paid, 0, false};
  }));
}

Composer::Composer(std::shared_ptr<const Models> models) : models_(std::move(models)) {
  const size_t num_arcs = models_->lms[Models::kLm] ? models_->lms[Models::kLm]->words.size : 0;
  while (cache_bits_ < kMostCacheBits && size_t(1) << cache_bits_ < 4 * num_arcs) ++cache_bits_;
}

uint32_t Composer::begin() {
  if (cache_.size() == 0 || joint_.size() > kMostJointContexts) {
    cache_.resize(size_t(1) << cache_bits_);
    std::fill_n(cache_.data(), cache_.size(), Transition{});
    joint_.clear();
    joint_index_.clear();
  }
  States states{};
  for (size_t role = 0; role < states.size(); ++role)
    if (models_->lms[role]) states[role] = models_->lms[role]->start;
  return context_of(states);
}

uint32_t Composer::context_of(const States& states) {
  if (!models_->lms[Models::kOldLm] && !models_->lms[Models::kBoost]) return states[Models::kLm];
  const auto [entry, is_new] = joint_index_.try_emplace(states, joint_.size() | kJoint);
  if (is_new) joint_.push_back(states);
  return entry->second;
}

float Composer::final_cost(uint32_t context) const {
  const States states = states_of(context);
  float total = 0;
  for (size_t role = 0; role < states.size(); ++role) {
    if (!models_->lms[role]) continue;
    const float cost = models_->lms[role]->final_costs[states[role]];
    if (cost == kInfinity) return kInfinity;
    total += role == Models::kOldLm ? -cost : cost;
  }
  return total;
}

// An answer takes a chain of reads, of which each is likely to miss the processor's cache. So each
// loop fetches one step of all the chains, from what the loop before has fetched.
void Composer::prepare(Span<Query> queries) {
  Query* const first = misses_.make_room(queries.size);
  size_t count = 0;
  for (const Query& query : queries) {
    first[count] = query;
    count += !query.is_answered();
  }
  const Span<Query> misses{first, count};
  if (const WordSets* sets = graph().word_sets()) {
    const LmIndex& lm = *models_->lms[Models::kLm];
    auto for_misses = [&](auto fetch) {
      for (const Query& miss : misses) fetch(states_of(miss.context)[Models::kLm], miss.event);
    };
    for_misses([&](int32_t state, int32_t event) {
      lm.prefetch_state(state);
      sets->prefetch_entry(event);
    });
    for_misses([&](int32_t state, int32_t event) {
      if (event > 0) return lm.prefetch_word(state, sets->rank(event));
      sets->prefetch(~event);
      if (models_->root_potentials) fetch_early(&models_->root_potentials[~event]);
      if (lm.backoff_states[state] > 0) query(lm.backoff_states[state], event);
    });
    for_misses([&](int32_t state, int32_t event) {
      if (event < 0) lm.prefetch(state, (*sets)[~event]);
    });
    for_misses([&](int32_t state, int32_t event) {
      if (event < 0) lm.prefetch_sums(state, (*sets)[~event]);
    });
  }
  for (const Query& miss : misses) take(miss);
}

Composer::Transition Composer::compute(uint32_t context, int32_t event) {
  const uint32_t set = ~event;
  Transition result{context, event, context, 0, 0};
  if (event > 0) {
    result = take_word(context, event);
  } else if (set != WordSets::kOpen && !(context & kJoint)) {
    result = look_ahead(context, set);
  } else if (set != WordSets::kOpen) {
    States states = states_of(context);
    result = take(query(states[Models::kLm], event));
    states[Models::kLm] = result.context;
    result.context = context_of(states);
    result.potential = boosted_potential(states, set, result.potential);
  }
  result.from = context;
  result.event = event;
  return result;
}

Composer::Transition Composer::take_word(uint32_t context, int32_t word) {
  if (graph().word_sets()) word = graph().word_sets()->rank(word);
  States states = states_of(context);
  float cost = 0;
  for (size_t role = 0; role < states.size(); ++role) {
    if (!models_->lms[role]) continue;
    const LmStep step = models_->lms[role]->step(states[role], word);
    if (step.next < 0) return {0, 0, context, kInfinity, 0};
    states[role] = step.next;
    cost += role == Models::kOldLm ? -step.cost : step.cost;
  }
  return {0, 0, context_of(states), cost, 0};
}

// A state that lists none of the words ahead backs off at once. That is exact, as each of those
// words would, and it lets tokens with different histories merge.
Composer::Transition Composer::look_ahead(int32_t state, uint32_t set, int depth) {
  Transition result{uint32_t(state), int32_t(~set), uint32_t(state), 0, 0};
  if (state == 0 && models_->root_potentials) {
    result.potential = models_->root_potentials[set];
    return result;
  }
  const Query cached = query(state, result.event);
  if (cached.is_answered()) return *cached.slot;
  if (depth > kDeepestBackoff)
    throw InputError("the language model backs off over 32 times in a row");

  const LmIndex& lm = *models_->lms[Models::kLm];
  const float listed = lm.probability(state, (*graph().word_sets())[set]);
  if (lm.backoff_states[state] < 0) {
    result.potential = listed > 0 ? rough_cost(listed) : kInfinity;
  } else {
    const Transition lower = look_ahead(lm.backoff_states[state], set, depth + 1);
    const float toll = lm.backoff_costs[state] + lower.cost;
    if (listed > 0) {
      result.potential = rough_cost(listed + rough_probability(toll + lower.potential));
    } else {
      result = {result.from, result.event, lower.context, toll, lower.potential};
    }
  }
  return *cached.slot = result;
}

// Boosted words must look likely before their labels, or they are pruned on the way there.
float Composer::boosted_potential(const States& states, uint32_t set, float potential) const {
  const LmIndex &lm = *models_->lms[Models::kLm], &boost = *models_->lms[Models::kBoost];
  float toll = 0;
  for (int32_t state = states[Models::kBoost]; state >= 0; state = boost.backoff_states[state]) {
    boost.for_arcs_in(state, (*graph().word_sets())[set], [&](size_t arc, size_t last) {
      for (; arc < last; ++arc) {
        const float cost = lm.step(states[Models::kLm], boost.words[arc]).cost;
        potential = std::min(potential, cost + toll + boost.costs[arc]);
      }
    });
    toll += boost.backoff_costs[state];
  }
  return potential;
}

}  // namespace kjuicer
