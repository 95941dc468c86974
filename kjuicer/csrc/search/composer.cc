#include "search/composer.h"

#include <cmath>
#include <cstring>

namespace kjuicer {
namespace {

constexpr size_t kMostJointContexts = 1 << 18;  // Kept from one utterance to the next.
constexpr int kDeepestBackoff = 32;             // Look-ahead follows a chain this far.

// exp(-cost) within 6%, and never zero. It falls with the cost, which is all that pruning needs.
inline float rough_probability(float cost) {
  const int32_t bits = int32_t(127 * 8388608.f - 12102203.f * std::min(std::max(cost, 0.f), 80.f));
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

// The first of `size` sorted items for which `is_before` fails, without branches.
template <class T, class IsBefore>
inline const T* first_not(const T* at, size_t size, IsBefore is_before) {
  if (size == 0) return at;
  for (; size > 1; size -= size / 2) at += is_before(at[size / 2 - 1]) * (size / 2);
  return at + is_before(*at);
}

// Calls `visit(first, last)` for the runs of a state's arcs whose words are in a set.
template <class Visit>
void for_arcs_in(const BackoffLmView& lm, int32_t state, Span<WordSets::Interval> set,
                 Visit visit) {
  const int32_t* word = lm.words.data + lm.first_arcs[state];
  const int32_t* const last_word = lm.words.data + lm.first_arcs[state + 1];
  const WordSets::Interval* interval = set.begin();
  while (word != last_word) {
    interval = first_not(interval, set.end() - interval, [&](auto i) { return i.end <= *word; });
    if (interval == set.end()) return;
    word = first_not(word, last_word - word, [&](int32_t w) { return w < interval->begin; });
    const size_t most = std::min<size_t>(last_word - word, interval->end - interval->begin);
    const int32_t* end = first_not(word, most, [&](int32_t w) { return w < interval->end; });
    if (word != end) visit(word - lm.words.data, end - lm.words.data);
    word = end;
    ++interval;
  }
}

}  // namespace

Models::Models(std::shared_ptr<const Graph> graph,
               std::array<std::optional<BackoffLmView>, kNumRoles> lms)
    : graph(std::move(graph)), lms(lms) {
  if (this->graph->word_sets() && (!lms[kLm] || lms[kLm]->accepts_any || lms[kOldLm]))
    throw InputError("look-ahead needs a language model, and no old one");
  if (lms[kOldLm]) most_gain = kInfinity;
  for (Role role : {kLm, kBoost}) {
    if (!lms[role]) continue;
    float lowest = 0;
    for (float cost : lms[role]->costs) lowest = std::min(lowest, cost);
    most_gain -= lowest;
  }
}

Composer::Composer(std::shared_ptr<const Models> models) : models_(std::move(models)) {
  if (graph().word_sets()) root_potentials_.assign(graph().word_sets()->size(), -1);
}

uint32_t Composer::begin() {
  if (cache_.empty() || joint_.size() > kMostJointContexts) {
    cache_.assign(size_t(1) << kCacheBits, Transition{});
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

Composer::Transition Composer::compute(uint32_t context, int32_t event) {
  const uint32_t set = ~event;
  Transition result{context, event, context, 0, 0};
  if (event > 0) {
    result = take_word(context, event);
  } else if (set != WordSets::kOpen && !(context & kJoint)) {
    result = look_ahead(context, set);
  } else if (set != WordSets::kOpen) {
    States states = states_of(context);
    result = take(states[Models::kLm], event, slot(states[Models::kLm], event));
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
  if (state == 0 && root_potentials_[set] >= 0) {
    result.potential = root_potentials_[set];
    return result;
  }
  Transition* cached = slot(state, result.event);
  if (cached->from == result.from && cached->event == result.event) return *cached;
  if (depth > kDeepestBackoff)
    throw InputError("the language model backs off over 32 times in a row");

  const BackoffLmView& lm = *models_->lms[Models::kLm];
  float listed = 0;
  for_arcs_in(lm, state, (*graph().word_sets())[set], [&](size_t arc, size_t last) {
    std::array<float, 8> sums{};  // Separate sums let the compiler use vector instructions.
    for (; arc + sums.size() <= last; arc += sums.size())
      for (size_t i = 0; i < sums.size(); ++i) sums[i] += rough_probability(lm.costs[arc + i]);
    for (; arc < last; ++arc) listed += rough_probability(lm.costs[arc]);
    for (float sum : sums) listed += sum;
  });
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
  if (state == 0) {
    root_potentials_[set] = result.potential;
  } else {
    *cached = result;
  }
  return result;
}

// Boosted words must look likely before their labels, or they are pruned on the way there.
float Composer::boosted_potential(const States& states, uint32_t set, float potential) const {
  const BackoffLmView &lm = *models_->lms[Models::kLm], &boost = *models_->lms[Models::kBoost];
  float toll = 0;
  for (int32_t state = states[Models::kBoost]; state >= 0; state = boost.backoff_states[state]) {
    for_arcs_in(boost, state, (*graph().word_sets())[set], [&](size_t arc, size_t last) {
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
