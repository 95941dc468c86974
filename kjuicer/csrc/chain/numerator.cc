#include "chain/numerator.h"

#include <algorithm>
#include <cmath>
#include <vector>

namespace kjuicer {
namespace {

constexpr double kNever = -std::numeric_limits<double>::infinity();
constexpr double kNegligible = -30;  // In the log, beside 1.

double log_add(double a, double b) {
  const double high = std::max(a, b), gap = std::min(a, b) - high;
  return gap > kNegligible ? high + std::log1p(std::exp(gap)) : high;
}

// An arc that was taken in some frame, with the forward score of its source.
struct Step {
  const NumeratorArc* arc;
  double alpha;
};

// The scores of the states between two frames. It is cleared by the arcs that wrote to it.
using Column = std::vector<double>;

double one_sequence(Span<NumeratorArc> arcs, Span<float> finals, size_t frames, size_t pdfs,
                    const float* scores, float* posteriors, Column& now, Column& next) {
  const auto clear = [&](Column& column) {
    column[0] = kNever;
    for (const NumeratorArc& arc : arcs) column[arc.source] = column[arc.target] = kNever;
  };
  std::vector<Step> steps;
  std::vector<size_t> starts{0};  // Of each frame's steps.
  clear(now);
  now[0] = 0;
  for (size_t t = 0; t < frames; ++t) {
    clear(next);
    for (const NumeratorArc& arc : arcs) {
      if (now[arc.source] == kNever || int64_t(t) < arc.first || int64_t(t) >= arc.end) continue;
      steps.push_back({&arc, now[arc.source]});
      const double score = now[arc.source] + scores[t * pdfs + arc.pdf] - arc.cost;
      next[arc.target] = log_add(next[arc.target], score);
    }
    starts.push_back(steps.size());
    now.swap(next);
  }
  double total = kNever;
  for (const NumeratorArc& arc : arcs) {
    total = log_add(total, now[arc.target] - finals[arc.target]);
    now[arc.target] = kNever;  // So that each state counts once.
  }
  if (!std::isfinite(total)) return total;

  for (const NumeratorArc& arc : arcs) now[arc.target] = -finals[arc.target];
  for (size_t t = frames; t-- > 0;) {
    clear(next);
    for (size_t i = starts[t]; i < starts[t + 1]; ++i) {
      const NumeratorArc& arc = *steps[i].arc;
      const double onward = scores[t * pdfs + arc.pdf] - arc.cost + now[arc.target];
      const double share = steps[i].alpha + onward - total;
      if (!(share > kNegligible)) continue;
      posteriors[t * pdfs + arc.pdf] += std::exp(share);
      next[arc.source] = log_add(next[arc.source], onward);
    }
    now.swap(next);
  }
  return total;
}

}  // namespace

void numerator_posteriors(Span<NumeratorArc> arcs, Span<float> finals, const BatchShape& shape,
                          const float* scores, float* posteriors, double* log_totals) {
  for (const NumeratorArc& arc : arcs) {
    if (size_t(arc.source) >= finals.size || size_t(arc.target) >= finals.size ||
        size_t(arc.pdf) >= shape.pdfs)
      throw InputError("a numerator has a state or a pdf that is out of range");
  }
  Column now(finals.size + 1), next(finals.size + 1);
  const NumeratorArc* end = arcs.begin();
  for (size_t sequence = 0; sequence < shape.lengths.size; ++sequence) {
    const NumeratorArc* begin = end;
    while (end != arcs.end() && size_t(end->sequence) == sequence) ++end;
    const size_t row = shape.row(sequence, 0);
    log_totals[sequence] =
        one_sequence({begin, size_t(end - begin)}, finals, shape.lengths[sequence], shape.pdfs,
                     scores + row, posteriors + row, now, next);
  }
}

}  // namespace kjuicer
