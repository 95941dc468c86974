// How wide each frame's beam is.
#pragma once

#include <vector>

#include "search/trellis.h"

namespace kjuicer {

struct Beams {
  float beam, lattice_beam, model_end_beam, beam_delta, acoustic_scale, word_penalty;
  size_t max_active, min_active;
};

struct Cutoff {
  uint32_t best;    // The index of the best token.
  float cost;       // Tokens above this are not extended.
  float next_beam;  // The beam for their extensions.
};

// Applies the beam, max-active and min-active to the tokens of a frame, by Kaldi's rules.
class Pruner {
 public:
  Cutoff cutoff(Span<Token> tokens, const Beams& beams);

 private:
  float nth_cost(Span<Token> tokens, size_t n, float lowest, float highest);

  std::vector<uint16_t> bins_;
  std::vector<float> costs_;
};

}  // namespace kjuicer
