#include "train/forced.h"

#include <algorithm>
#include <cmath>

namespace kjuicer {
namespace {

constexpr size_t kMaxEpsilonPaths = 1 << 20;  // From one state.
constexpr double kSmallestPosterior = 1e-5;

// The cost of taking either of two ways.
double either(double a, double b) {
  const double low = std::min(a, b), gap = std::max(a, b) - low;
  return gap < 20 ? low - std::log1p(std::exp(-gap)) : low;
}

// Any number of epsilon arcs, and then an arc that takes a frame.
struct Move {
  int32_t label, pdf, next;
  float cost;
};

struct Moves {
  std::vector<Move> moves;
  std::vector<size_t> offsets{0};
  std::vector<float> finals;

  Moves(const FstView& graph, Span<int32_t> pdfs, Span<float> costs, size_t num_pdfs,
        bool summing) {
    std::vector<std::pair<size_t, float>> reached;
    for (size_t state = 0; state < graph.num_states(); ++state) {
      finals.push_back(kInfinity);
      reached.assign(1, {state, 0.0f});
      for (size_t i = 0; i < reached.size(); ++i) {
        if (reached.size() > kMaxEpsilonPaths)
          throw InputError("the graph has a cycle of epsilons");
        const auto [here, cost] = reached[i];
        const float ending = cost + graph.finals[here];
        finals.back() = summing ? either(finals.back(), ending) : std::min(finals.back(), ending);
        for (const FstArc& arc : graph.arcs_of(here)) {
          const size_t label = arc.ilabel;
          if (label == 0) {
            reached.emplace_back(arc.next, cost + arc.weight);
          } else if (label >= pdfs.size || label >= costs.size || size_t(pdfs[label]) >= num_pdfs) {
            throw InputError("the graph has a transition-id that the model cannot score");
          } else {
            moves.push_back({arc.ilabel, pdfs[label], arc.next, cost + arc.weight + costs[label]});
          }
        }
      }
      offsets.push_back(moves.size());
    }
  }
};

class Trellis {
 public:
  Trellis(const Moves& graph, size_t start, const ForcedOptions& options)
      : graph_(graph), options_(options), token_of_(graph.finals.size(), 0) {
    tokens_.push_back({0.0, uint32_t(start), kNone, 0});
  }

  void advance(FrameScores& scores, size_t frame) {
    const size_t end = tokens_.size();
    const double cutoff = this->cutoff();
    for (size_t source = first_; source < end; ++source) {
      const Token from = tokens_[source];
      if (from.cost > cutoff) continue;
      for (size_t i = graph_.offsets[from.state]; i < graph_.offsets[from.state + 1]; ++i) {
        const Move& move = graph_.moves[i];
        const float cost = move.cost - options_.acoustic_scale * scores.at(frame, move.pdf);
        if (!(std::abs(cost) < kLargestMagnitude)) continue;
        const Token token{from.cost + cost, uint32_t(move.next), uint32_t(source), move.label};
        uint32_t& target = token_of_[move.next];
        if (target < end) {
          if (tokens_.size() >= kNone) throw InputError("the utterance is too long to align");
          target = tokens_.size();
          tokens_.push_back(token);
        } else if (token.cost < tokens_[target].cost) {
          tokens_[target] = token;
        }
        if (options_.want_posteriors) links_.push_back({token.back, target, move.label, cost});
      }
    }
    first_ = end;
    link_ends_.push_back(links_.size());
  }

  ForcedResult finish() const {
    ForcedResult result;
    size_t best = 0;
    for (size_t i = first_; i < tokens_.size(); ++i) {
      const double cost = tokens_[i].cost + graph_.finals[tokens_[i].state];
      if (cost < result.cost) result.cost = cost, best = i;
    }
    if (result.cost == kInfinity) return result;
    for (; best != 0; best = tokens_[best].back) result.alignment.push_back(tokens_[best].label);
    std::reverse(result.alignment.begin(), result.alignment.end());
    if (options_.want_posteriors) add_posteriors(result);
    return result;
  }

 private:
  struct Token {
    double cost;
    uint32_t state, back;
    int32_t label;
  };
  struct Link {
    uint32_t source, target;
    int32_t label;
    float cost;
  };

  // The beam, widened to keep at least min_active tokens.
  double cutoff() {
    if (tokens_.size() - first_ <= options_.min_active) return kInfinity;
    costs_.clear();
    for (size_t i = first_; i < tokens_.size(); ++i) costs_.push_back(tokens_[i].cost);
    const double edge = *std::min_element(costs_.begin(), costs_.end()) + options_.beam;
    const auto within = [&](double cost) { return cost <= edge; };
    if (size_t(std::count_if(costs_.begin(), costs_.end(), within)) > options_.min_active)
      return edge;
    std::nth_element(costs_.begin(), costs_.begin() + options_.min_active, costs_.end());
    return costs_[options_.min_active];
  }

  void add_posteriors(ForcedResult& result) const {
    std::vector<double> to_end(tokens_.size(), kInfinity), occupancy(tokens_.size(), 0.0);
    for (size_t i = first_; i < tokens_.size(); ++i) to_end[i] = graph_.finals[tokens_[i].state];
    for (auto link = links_.rbegin(); link != links_.rend(); ++link) {
      to_end[link->source] = either(to_end[link->source], link->cost + to_end[link->target]);
    }
    result.cost = to_end[0];
    occupancy[0] = 1;
    for (size_t frame = 0, i = 0; frame < link_ends_.size(); ++frame) {
      for (; i < link_ends_[frame]; ++i) {
        const auto [source, target, label, cost] = links_[i];
        if (occupancy[source] == 0) continue;
        const double weight = occupancy[source] * std::exp(to_end[source] - cost - to_end[target]);
        if (weight < kSmallestPosterior * kSmallestPosterior) continue;
        occupancy[target] += weight;
        if (weight < kSmallestPosterior) continue;
        result.frames.push_back(frame);
        result.labels.push_back(label);
        result.weights.push_back(weight);
      }
    }
  }

  const Moves& graph_;
  const ForcedOptions options_;
  std::vector<Token> tokens_;       // Of all frames, in order.
  size_t first_ = 0;                // Of the latest frame.
  std::vector<uint32_t> token_of_;  // Each state's latest token.
  std::vector<Link> links_;
  std::vector<size_t> link_ends_;
  std::vector<double> costs_;
};

}  // namespace

ForcedResult force_align(const FstView& graph, Span<int32_t> pdfs, Span<float> costs,
                         FrameScores& scores, const ForcedOptions& options) {
  if (graph.start < 0) return {};
  const Moves moves(graph, pdfs, costs, scores.num_pdfs, options.want_posteriors);
  Trellis trellis(moves, graph.start, options);
  for (size_t frame = 0; frame < scores.num_frames; ++frame) {
    if (frame % 4096 == 4095) check_interrupt();
    trellis.advance(scores, frame);
  }
  return trellis.finish();
}

}  // namespace kjuicer
