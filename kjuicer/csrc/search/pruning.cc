#include "search/pruning.h"

#include <algorithm>
#include <array>

#include "search/kernels.h"

namespace kjuicer {

Cutoff Pruner::cutoff(Span<Token> tokens, const Beams& beams) {
  const CostRange range = kernels().cost_range(tokens);
  const float lowest = range.lowest, highest = range.highest;
  const uint32_t best = range.best;

  const float beam_cost = lowest + beams.beam;
  auto adapted = [&](float cost) { return Cutoff{best, cost, cost - lowest + beams.beam_delta}; };
  if (tokens.size > beams.max_active) {
    const float cost = nth_cost(tokens, beams.max_active, lowest, highest);
    if (cost < beam_cost) return adapted(cost);
  }
  if (tokens.size <= beams.min_active) return adapted(kInfinity);
  size_t within = 0;
  for (size_t i = 0; i < tokens.size && within <= beams.min_active; ++i)
    within += tokens[i].cost <= beam_cost;
  if (within <= beams.min_active)
    return adapted(nth_cost(tokens, beams.min_active, lowest, highest));
  return {best, beam_cost, beams.beam};
}

// A histogram finds the bin of the n-th cost, and only that bin is searched.
float Pruner::nth_cost(Span<Token> tokens, size_t n, float lowest, float highest) {
  constexpr int kBins = 512;
  const float scale = (kBins - 1) / (highest - lowest);
  bins_.resize(tokens.size);
  for (size_t i = 0; i < tokens.size; ++i) {
    const float position = (tokens[i].cost - lowest) * scale;
    bins_[i] = int32_t(position < kBins - 1 ? position : kBins - 1);
  }
  std::array<uint32_t, kBins> counts{};
  for (uint16_t bin : bins_) ++counts[bin];
  uint16_t bin = 0;
  for (; n >= counts[bin]; ++bin) n -= counts[bin];
  costs_.clear();
  for (size_t i = 0; i < tokens.size; ++i)
    if (bins_[i] == bin) costs_.push_back(tokens[i].cost);
  std::nth_element(costs_.begin(), costs_.begin() + n, costs_.end());
  return costs_[n];
}

}  // namespace kjuicer
