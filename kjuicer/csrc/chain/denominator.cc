// The computation is that of Povey et al., "Purely sequence-trained neural networks for ASR based
// on lattice-free MMI". It works with probabilities, not with their logs, and divides each frame's
// forward probabilities by their sum to keep them in range. Any state may end a sequence. Before
// each frame and after the last, a share `leak` of that sum enters the states afresh, by their
// initial probabilities: this is the leaky HMM.
//
// All sequences walk the same arcs, so each gets a lane of a vector.
#include "chain/denominator.h"

#include <algorithm>
#include <cmath>

#include "lanes.h"

namespace kjuicer {
namespace {

template <class L>
class Group {
 public:
  using Floats = typename L::Floats;

  Group(const DenominatorGraph& graph, const BatchShape& shape)
      : graph_(graph),
        shape_(shape),
        states_(graph.initial.size),
        likelihoods_(shape.frames * shape.pdfs),
        alphas_((shape.frames + 1) * states_),
        sums_(shape.frames + 1),
        betas_(2 * states_),
        occupancies_(shape.pdfs) {}

  // The sequences from `first` on, as many as there are lanes. Spare lanes repeat the last.
  void run(size_t first, float* values, double* log_totals) {
    const size_t count = std::min(L::kCount, shape_.lengths.size - first);
    size_t sequences[L::kCount], frames = 0;
    for (size_t lane = 0; lane < L::kCount; ++lane) {
      sequences[lane] = first + std::min(lane, count - 1);
      frames = std::max<size_t>(frames, shape_.lengths[sequences[lane]]);
    }
    for (size_t s = 0; s < states_; ++s)
      alphas_.data()[s] = Floats{} + (1 + graph_.leak) * graph_.initial[s];
    for (size_t t = 0; t < frames; ++t) {
      const float* rows[L::kCount];
      for (size_t lane = 0; lane < L::kCount; ++lane)
        rows[lane] = values + shape_.row(sequences[lane], t);
      fill_lanes<L>(likelihoods_.data() + t * shape_.pdfs, rows, shape_.pdfs);
      forward(t);
    }
    std::fill_n(betas_.data(), 2 * states_, Floats{});
    for (size_t t = frames; t-- > 0;) {
      Floats ending{};
      for (size_t lane = 0; lane < L::kCount; ++lane)
        if (size_t(shape_.lengths[sequences[lane]]) == t + 1) ending[lane] = 1 / (1 + graph_.leak);
      backward(t, ending);
      for (size_t lane = 0; lane < count; ++lane)
        read_lane<L>(occupancies_.data(), lane, values + shape_.row(first + lane, t), shape_.pdfs);
    }
    for (size_t lane = 0; lane < count; ++lane) {
      const size_t sequence = first + lane, length = shape_.lengths[sequence];
      std::fill(values + shape_.row(sequence, length), values + shape_.row(sequence + 1, 0), 0.0f);
      log_totals[sequence] = std::log1p(graph_.leak);
      for (size_t t = 1; t <= length; ++t) log_totals[sequence] += std::log(sums_.data()[t][lane]);
    }
  }

 private:
  // From the forward probabilities before frame t to those after it, with the leak.
  void forward(size_t t) {
    const Floats* likelihoods = likelihoods_.data() + t * shape_.pdfs;
    const Floats* before = alphas_.data() + t * states_;
    Floats* after = alphas_.data() + (t + 1) * states_;
    const DenominatorArc *arc = graph_.by_target.begin(), *end = graph_.by_target.end();
    Floats total{};
    for (size_t s = 0; s < states_; ++s) {
      Floats sum{};
      for (; arc != end && size_t(arc->target) == s; ++arc)
        sum += before[arc->source] * arc->probability * likelihoods[arc->pdf];
      after[s] = sum;
      total += sum;
    }
    sums_.data()[t + 1] = total;
    const Floats scale = 1.0f / total;
    for (size_t s = 0; s < states_; ++s)
      after[s] = after[s] * scale + graph_.leak * graph_.initial[s];
  }

  // The same backwards, which also gives the frame's occupancies. `ending` starts the lanes whose
  // last frame this is.
  void backward(size_t t, const Floats& ending) {
    const Floats* likelihoods = likelihoods_.data() + t * shape_.pdfs;
    const Floats* alphas = alphas_.data() + t * states_;
    Floats* before = betas_.data() + t % 2 * states_;
    Floats* after = betas_.data() + (t + 1) % 2 * states_;
    Floats* occupancies = occupancies_.data();
    Floats leaked = ending;
    for (size_t s = 0; s < states_; ++s) leaked += after[s] * graph_.initial[s];
    const Floats scale = 1.0f / sums_.data()[t + 1], added = ending + graph_.leak * leaked;
    for (size_t s = 0; s < states_; ++s) after[s] = (after[s] + added) * scale;
    std::fill_n(occupancies, shape_.pdfs, Floats{});
    const DenominatorArc *arc = graph_.by_source.begin(), *end = graph_.by_source.end();
    for (size_t s = 0; s < states_; ++s) {
      const Floats alpha = alphas[s];
      Floats sum{};
      for (; arc != end && size_t(arc->source) == s; ++arc) {
        const Floats onward = after[arc->target] * arc->probability * likelihoods[arc->pdf];
        sum += onward;
        occupancies[arc->pdf] += alpha * onward;
      }
      before[s] = sum;
    }
  }

  const DenominatorGraph& graph_;
  const BatchShape& shape_;
  const size_t states_;
  LaneArray<L> likelihoods_, alphas_, sums_, betas_, occupancies_;
};

}  // namespace

void denominator_posteriors(const DenominatorGraph& graph, const BatchShape& shape, float* values,
                            double* log_totals) {
  for (Span<DenominatorArc> arcs : {graph.by_target, graph.by_source}) {
    for (const DenominatorArc& arc : arcs) {
      if (size_t(arc.source) >= graph.initial.size || size_t(arc.target) >= graph.initial.size ||
          size_t(arc.pdf) >= shape.pdfs)
        throw InputError("the denominator graph has a state or a pdf that is out of range");
    }
  }
  with_lanes([&](auto lanes) {
    using L = decltype(lanes);
    Group<L> group(graph, shape);
    for (size_t first = 0; first < shape.lengths.size; first += L::kCount)
      group.run(first, values, log_totals);
  });
}

}  // namespace kjuicer
