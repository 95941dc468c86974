// Forward-backward over the denominator graph of LF-MMI, for a batch of sequences.
#pragma once

#include "common.h"

namespace kjuicer {

struct DenominatorArc {
  int32_t source, target, pdf;
  float probability;
};

struct DenominatorGraph {
  Span<DenominatorArc> by_target, by_source;  // The same arcs, sorted in two ways.
  Span<float> initial;                        // Each state's probability. They sum to 1.
  float leak;
};

// Arrays of [sequences, frames, pdfs], of which sequence s has `lengths[s]` frames.
struct BatchShape {
  Span<int32_t> lengths;
  size_t frames, pdfs;

  size_t row(size_t sequence, size_t frame) const { return (sequence * frames + frame) * pdfs; }
};

// Replaces each likelihood by the pdf's posterior, or by 0 beyond the end of its sequence, and
// writes the log of each sequence's total probability.
void denominator_posteriors(const DenominatorGraph& graph, const BatchShape& shape, float* values,
                            double* log_totals);

}  // namespace kjuicer
