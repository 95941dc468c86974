// Forward-backward over the numerator graphs of LF-MMI, in the log domain.
#pragma once

#include "chain/denominator.h"

namespace kjuicer {

// An arc that its sequence may take in the frames from `first` to before `end`.
struct NumeratorArc {
  int32_t sequence, source, target, pdf, first, end;
  float cost;
};

// The graphs of a batch are one graph, in which all sequences start at state 0. The arcs are
// sorted by sequence. Adds the pdfs' posteriors to `posteriors`, and writes the log of each
// sequence's total probability, which is minus infinity if no path fits.
void numerator_posteriors(Span<NumeratorArc> arcs, Span<float> finals, const BatchShape& shape,
                          const float* scores, float* posteriors, double* log_totals);

}  // namespace kjuicer
