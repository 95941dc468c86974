// The loops of the search that vector instructions speed up.
//
// kernels.cc has the plain versions, which say what each must do. kernels_vector.h has the same
// loops over many lanes at once, for AVX2 and AVX-512. All make the same roundings and keep the
// same order, so the same scores give the same lattice on every processor.
#pragma once

#include "search/buffer.h"
#include "search/graph.h"
#include "search/token_table.h"
#include "search/trellis.h"
#include "simd.h"

namespace kjuicer {

// The lists below are kept by column. A kernel may read and write up to a vector past the end of a
// Buffer, which always has that much to spare.

// A move is a token with one of its arcs. The cost is the token's.
struct Moves {
  Buffer<uint32_t> src, arc;
  Buffer<float> cost;
  size_t size = 0;

  void make_room(size_t count) { make_room_in(count, src, arc, cost); }
};

// The moves that are scored together. The first `num_leading` lead on to the rest of their runs.
struct Batch {
  Moves moves;
  size_t num_leading = 0;
  Moves long_runs;  // Filled by Kernels::score.
};

// A candidate is a move within the cutoff, with its new cost and the state that it leads to.
struct Candidates {
  Buffer<uint32_t> src, arc;
  Buffer<float> cost, weight;  // Only a composed search has the arcs' weights.
  Buffer<State> state;
  size_t size = 0;

  void make_room(size_t count) { make_room_in(count, src, arc, cost, weight, state); }
};

// What a token of a composed search knows of the words before it; see composer.h.
struct History {
  uint32_t context;
  float potential;
};

struct MoveRules {
  const Arc* arcs;
  const float* frame_costs;  // By pdf.
  float word_penalty;
  float model_end_cutoff;  // A token above this may not start a phone.
  float cutoff;
  float event_cutoff;  // Looser, since the language models may yet lower an event's cost.
};

struct CostRange {
  float lowest, highest;
  uint32_t best;  // The first token that has the lowest cost.
};

struct Kernels {
  // Turns log-likelihoods into costs, and returns the lowest.
  float (*frame_costs)(Span<float> scores, float scale, float offset, float* costs);
  CostRange (*cost_range)(Span<Token> tokens);
  // Lists the first move of each token that costs at most `cutoff`, and whose state's name has all
  // of `state_bits`. The first of `tokens` has the number `first`.
  void (*select)(Span<Token> tokens, uint32_t first, const State* states, State state_bits,
                 float cutoff, Moves& active);
  // Makes candidates of the moves, and returns their lowest cost. With `events`, which is for a
  // composed search, the moves that the language models must judge are added to those instead.
  // It leaves in the batch the next move of each short run, and notes the starts of long runs.
  float (*score)(Batch& batch, const MoveRules& rules, Candidates& candidates, Candidates* events);
  // Writes the candidates as links, whose `next` is left open, and their homes in the token table.
  // `histories` may be null.
  void (*link)(const Candidates& candidates, const History* histories, int shift, Link* links,
               uint32_t* homes);
};

// The trellis is far larger than the cache, so Kernels::link fetches its memory this far ahead.
constexpr size_t kLinksAhead = 256;

// Those of the level in use.
const Kernels& kernels();
#if KJUICER_X86
extern const Kernels kAvx2Kernels, kAvx512Kernels;
#endif

inline float frame_cost(float score, float scale, float offset) {
  return scale * score < kLargestMagnitude ? offset - scale * score : kInfinity;
}

}  // namespace kjuicer
