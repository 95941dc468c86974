// With an arc from each final state back to the start, the probabilities of an FST are a square
// matrix. Reweighting by its top eigenvector gives every state the same total, the eigenvalue.
#include <algorithm>
#include <cmath>

#include "fst/operations.h"

namespace kjuicer {
namespace {

// The sums settle in about 40 rounds, so a large FST is not given many more.
constexpr size_t kFewestRounds = 50, kMostRounds = 200, kMostWork = 500'000'000;
constexpr double kTolerance = 1e-3;
constexpr double kInertia = 0.1;  // Without it, the iteration could swing for ever.
constexpr float kTiny = 1e-30f, kHuge = 1e30f;

float probability(float cost) { return std::exp(-std::max(cost, -60.0f)); }

// Any positive vector keeps the weights of paths, so stopping early does no harm.
std::vector<float> top_eigenvector(const FstView& fst) {
  std::vector<std::pair<int32_t, float>> cells(fst.arcs.size);
  for (size_t i = 0; i < cells.size(); ++i)
    cells[i] = {fst.arcs[i].next, probability(fst.arcs[i].weight)};
  std::vector<float> vector(fst.num_states(), 1), next(fst.num_states());
  const size_t rounds = std::clamp(kMostWork / (cells.size() + 1), kFewestRounds, kMostRounds);
  for (size_t round = 0; round < rounds; ++round) {
    if (fst.arcs.size > 65536) check_interrupt();
    const double scale = 1.0 / vector[fst.start];
    double least = kInfinity, most = 0;
    for (size_t state = 0; state < vector.size(); ++state) {
      double sum = 0;
      if (fst.finals[state] != kInfinity) sum = probability(fst.finals[state]) / scale;
      for (int64_t i = fst.offsets[state]; i < fst.offsets[state + 1]; ++i)
        sum += double(cells[i].second) * vector[cells[i].first];
      const double total = sum / vector[state];
      least = std::min(least, total), most = std::max(most, total);
      next[state] = std::clamp<double>((sum + kInertia * vector[state]) * scale, kTiny, kHuge);
    }
    if (most <= least * (1 + kTolerance)) break;
    vector.swap(next);
  }
  return vector;
}

}  // namespace

OwnedFst push_weights(const FstView& fst) {
  if (fst.start < 0) return {};
  std::vector<float> potential = top_eigenvector(fst);
  for (float& value : potential) value = -std::log(value);
  OwnedFst out;
  out.start = fst.start;
  out.arcs.reserve(fst.arcs.size);
  for (size_t state = 0; state < fst.num_states(); ++state) {
    for (FstArc arc : fst.arcs_of(state)) {
      arc.weight += potential[arc.next] - potential[state];
      out.arcs.push_back(arc);
    }
    out.end_state(fst.finals[state] + (potential[fst.start] - potential[state]));
  }
  return out;
}

}  // namespace kjuicer
