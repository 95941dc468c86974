// The Viterbi search of the pitch tracker. Its states are the candidate lags, in rising order.
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

// Advances `forward`, the cost of the best path into each state, over `costs`, [frames, states].
// A jump of n states costs `jump_cost` times n squared. Returns each state's predecessor in each
// frame. The least of `forward` is kept at 0.
std::vector<uint16_t> advance_pitch_paths(Span<float> costs, double jump_cost,
                                          std::vector<float>& forward);

}  // namespace kjuicer
