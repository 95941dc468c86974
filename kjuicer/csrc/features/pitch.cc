#include "features/pitch.h"

#include <algorithm>

namespace kjuicer {

// The cost of coming from state j is a parabola over the next state, with its lowest point at j.
// All have one shape, so any two cross once, and one sweep finds their lower envelope: see
// Felzenszwalb and Huttenlocher, "Distance Transforms of Sampled Functions". That takes time in
// proportion to the states, where trying all pairs would take their square.
std::vector<uint16_t> advance_pitch_paths(Span<float> costs, double jump_cost,
                                          std::vector<float>& forward) {
  const size_t states = forward.size();
  if (states == 0 || states > std::numeric_limits<uint16_t>::max() || costs.size % states)
    throw InputError("the costs do not fit the pitch tracker's states");
  struct Parabola {
    double state;
    double at_zero;      // Its height at state 0.
    double lowest_from;  // Where it takes over from the one before it in the envelope.
  };
  jump_cost = std::max(jump_cost, 1e-30);
  std::vector<uint16_t> predecessors(costs.size);
  std::vector<Parabola> envelope(states);
  std::vector<float> next(states);
  for (size_t row = 0; row < costs.size; row += states) {
    size_t last = 0;
    envelope[0] = {0, forward[0], -kInfinity};
    for (size_t j = 1; j < states; ++j) {
      Parabola added{double(j), forward[j] + jump_cost * double(j * j), 0};
      for (;; --last) {
        const Parabola& other = envelope[last];
        added.lowest_from =
            (added.at_zero - other.at_zero) / (2 * jump_cost * (added.state - other.state));
        if (last == 0 || added.lowest_from > other.lowest_from) break;
      }
      envelope[++last] = added;
    }
    float least = kInfinity;
    for (size_t i = 0, k = 0; i < states; ++i) {
      while (k < last && envelope[k + 1].lowest_from < double(i)) ++k;
      const uint16_t from = predecessors[row + i] = uint16_t(envelope[k].state);
      const float jump = float(i) - float(from);
      next[i] = jump * jump * float(jump_cost) + forward[from] + costs[row + i];
      least = std::min(least, next[i]);
    }
    for (size_t i = 0; i < states; ++i) forward[i] = next[i] - least;
  }
  return predecessors;
}

}  // namespace kjuicer
