#include "lm/best_path_lm.h"

#include <cmath>

namespace kjuicer {
namespace {

constexpr double kResolution = 1.0 / 16384;  // Costs that are closer count as equal.

// Whether `cost` is a new best for `state`.
bool lower(std::map<int32_t, double>& costs, int32_t state, double cost) {
  if (!(cost < kLargestMagnitude)) return false;
  auto [entry, is_new] = costs.emplace(state, cost);
  if (!is_new && cost > entry->second - kResolution / 16) return false;
  entry->second = cost;
  return true;
}

}  // namespace

BestPathLm::BestPathLm(const FstView& grammar) : grammar_(grammar) {
  if (size_t(grammar.start) >= grammar.num_states()) throw InputError("the grammar is empty");
  Costs costs{{int32_t(grammar.start), 0}};
  follow_epsilons(costs);
  number(costs, 0);
}

// Bellman-Ford, as back-off costs can be negative.
void BestPathLm::follow_epsilons(Costs& costs) {
  std::vector<int32_t> changed, next;
  for (const auto& entry : costs) changed.push_back(entry.first);
  for (size_t round = 0; !changed.empty(); ++round, changed.swap(next)) {
    if (round > costs.size())
      throw InputError("the grammar has a cycle of epsilon arcs with a negative cost");
    next.clear();
    for (int32_t state : changed) {
      if (++work_ % (1 << 18) == 0) check_interrupt();
      for (const FstArc& arc : grammar_.arcs_of(state)) {
        if (arc.olabel != 0) break;
        if (lower(costs, arc.next, costs[state] + arc.weight)) next.push_back(arc.next);
      }
    }
    std::sort(next.begin(), next.end());
    next.erase(std::unique(next.begin(), next.end()), next.end());
  }
}

int32_t BestPathLm::number(const Costs& costs, double paid) {
  Subset subset, rounded;
  for (const auto& [state, cost] : costs) {
    subset.emplace_back(state, cost - paid);
    rounded.emplace_back(state, std::round((cost - paid) / kResolution));
  }
  const auto [entry, is_new] = numbers_.emplace(std::move(rounded), subsets_.size());
  if (is_new) subsets_.push_back(std::move(subset));
  return entry->second;
}

LmStep BestPathLm::step(int32_t from, int32_t word) {
  Costs costs;
  work_ += subsets_[from].size();
  for (const auto& [state, owed] : subsets_[from]) {
    const Span<FstArc> arcs = grammar_.arcs_of(state);
    const FstArc* arc = std::lower_bound(arcs.begin(), arcs.end(), word,
                                         [](const FstArc& a, int32_t w) { return a.olabel < w; });
    for (; arc != arcs.end() && arc->olabel == word; ++arc)
      lower(costs, arc->next, owed + arc->weight);
  }
  if (costs.empty()) return {kInfinity, -1};
  double paid = kInfinity;
  for (const auto& entry : costs) paid = std::min(paid, entry.second);
  follow_epsilons(costs);
  return {float(paid), number(costs, paid)};
}

float BestPathLm::final_cost(int32_t from) const {
  double best = kInfinity;
  for (const auto& [state, owed] : subsets_[from])
    best = std::min(best, owed + grammar_.finals[state]);
  return best;
}

std::vector<int32_t> BestPathLm::words_after(int32_t from) const {
  std::vector<int32_t> words;
  for (const auto& entry : subsets_[from])
    for (const FstArc& arc : grammar_.arcs_of(entry.first))
      if (arc.olabel != 0) words.push_back(arc.olabel);
  std::sort(words.begin(), words.end());
  words.erase(std::unique(words.begin(), words.end()), words.end());
  return words;
}

bool expand(BestPathLm& lm, size_t max_work, LmArcs& arcs, std::vector<float>& final_costs) {
  for (size_t state = 0; state < lm.num_states(); ++state) {
    arcs.first_arcs.push_back(arcs.words.size());
    final_costs.push_back(lm.final_cost(state));
    for (int32_t word : lm.words_after(state)) {
      const LmStep step = lm.step(state, word);
      if (lm.work() > max_work) return false;
      if (step.next < 0) continue;
      arcs.words.push_back(word);
      arcs.costs.push_back(step.cost);
      arcs.next_states.push_back(step.next);
    }
  }
  arcs.first_arcs.push_back(arcs.words.size());
  return true;
}

}  // namespace kjuicer
