#include "lm/backoff_lm.h"

#include <cmath>

namespace kjuicer {
namespace {

[[noreturn]] void refuse(size_t state, const std::string& fault) {
  throw InputError("state " + std::to_string(state) + " has " + fault +
                   ": the language model is corrupt");
}

bool is_cost(float cost) { return std::fabs(cost) < kLargestMagnitude; }

}  // namespace

void BackoffLmView::check_sizes() const {
  const size_t size = num_states();
  if (first_arcs.size != size + 1 || backoff_states.size != size || backoff_costs.size != size ||
      first_arcs[0] != 0 || first_arcs[size] != words.size || costs.size != words.size ||
      next_states.size != words.size)
    throw InputError("the numbers of states and arcs disagree: the language model is corrupt");
  if (size_t(start) >= size) throw InputError("the language model has no start state");
}

void BackoffLmView::check() const {
  check_sizes();
  for (size_t state = 0; state < num_states(); ++state) {
    const uint32_t begin = first_arcs[state], end = first_arcs[state + 1];
    if (end < begin || end > words.size) refuse(state, "an impossible number of arcs");
    if (backoff_states[state] < -1 || backoff_states[state] >= int64_t(state))
      refuse(state, "an impossible back-off state");
    if (!is_cost(backoff_costs[state]) ||
        !(is_cost(final_costs[state]) || final_costs[state] == kInfinity))
      refuse(state, "an impossible back-off or final cost");
    int32_t previous = -1;
    for (uint32_t arc = begin; arc < end; previous = words[arc++]) {
      if (words[arc] <= previous) refuse(state, "words that are repeated or out of order");
      if (size_t(next_states[arc]) >= num_states()) refuse(state, "an arc to a missing state");
      if (!is_cost(costs[arc])) refuse(state, "an arc with an impossible cost");
    }
  }
}

LmArcs relabel(const BackoffLmView& lm, Span<int32_t> new_words) {
  LmArcs result;
  result.first_arcs.reserve(lm.first_arcs.size);
  result.words.reserve(lm.words.size);
  result.costs.reserve(lm.words.size);
  result.next_states.reserve(lm.words.size);
  std::vector<uint64_t> keys;  // The new word, then the old arc.
  for (size_t state = 0; state < lm.num_states(); ++state) {
    if (state % (1 << 18) == 0) check_interrupt();
    keys.clear();
    for (uint32_t arc = lm.first_arcs[state]; arc < lm.first_arcs[state + 1]; ++arc) {
      const size_t word = lm.words[arc];
      if (word < new_words.size && new_words[word] >= 0)
        keys.push_back(uint64_t(new_words[word]) << 32 | arc);
    }
    if (!std::is_sorted(keys.begin(), keys.end())) std::sort(keys.begin(), keys.end());
    result.first_arcs.push_back(result.words.size());
    for (uint64_t key : keys) {
      result.words.push_back(key >> 32);
      result.costs.push_back(lm.costs[uint32_t(key)]);
      result.next_states.push_back(lm.next_states[uint32_t(key)]);
    }
  }
  result.first_arcs.push_back(result.words.size());
  return result;
}

}  // namespace kjuicer
