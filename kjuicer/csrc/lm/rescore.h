// Composing a lattice with a language model.
#pragma once

#include <optional>
#include <unordered_map>

#include "lattice/lattice.h"
#include "lm/backoff_lm.h"

namespace kjuicer {

constexpr int32_t kPassedOver = -2;  // In place of a word that is none to the model.

// Adds `scale` times the model's cost to the graph cost of every path, by splitting each state into
// one for each state of the model that reaches it. `words` has the model's word for each arc that
// has a word. Paths that the model lacks become dead ends. The result's arcs refer to the
// transition-ids of the input. There is no result if it would have over `max_arcs` arcs.
template <class Step, class FinalCost>
std::optional<Lattice> add_lm_costs(const LatticeView& lattice, Span<int32_t> words, int32_t start,
                                    Step step, FinalCost final_cost, double scale,
                                    size_t max_arcs) {
  if (words.size != lattice.arcs.size) throw InputError("expected a word for each arc");
  Lattice result;
  if (lattice.start < 0) return result;
  const std::vector<uint32_t> first = lattice.first_arcs();
  std::vector<std::pair<int32_t, int32_t>> pairs;
  std::unordered_map<uint64_t, int32_t> numbers;
  auto number = [&](int32_t state, int32_t history) {
    const auto [entry, is_new] = numbers.try_emplace(uint64_t(state) << 32 | history, pairs.size());
    if (is_new) pairs.emplace_back(state, history);
    return entry->second;
  };
  result.start = number(lattice.start, start);
  for (size_t src = 0; src < pairs.size(); ++src) {
    if (src % (1 << 16) == (1 << 16) - 1) check_interrupt();
    if (result.arcs.size() > max_arcs) return std::nullopt;
    const auto [state, history] = pairs[src];
    for (uint32_t i = first[state]; i < first[state + 1]; ++i) {
      LatticeArc arc = lattice.arcs[i];
      LmStep taken =
          arc.word && words[i] != kPassedOver ? step(history, words[i]) : LmStep{0, history};
      if (arc.dst == kFinal && taken.next >= 0) taken.cost += final_cost(taken.next);
      if (taken.cost == kInfinity) continue;
      arc.src = src;
      if (arc.dst != kFinal) arc.dst = number(arc.dst, taken.next);
      arc.graph += scale * taken.cost;
      result.arcs.push_back(arc);
    }
  }
  result.num_states = pairs.size();
  return result;
}

}  // namespace kjuicer
