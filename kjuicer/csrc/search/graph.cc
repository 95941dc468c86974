#include "search/graph.h"

#include <algorithm>

#include "fst/epsilon_cycles.h"

namespace kjuicer {
namespace {

bool is_of_kind(const FstArc& arc, bool emitting) {
  return (arc.ilabel != 0) == emitting && arc.weight != kInfinity;
}

size_t count(Span<FstArc> arcs, bool emitting) {
  return std::count_if(arcs.begin(), arcs.end(),
                       [&](const FstArc& arc) { return is_of_kind(arc, emitting); });
}

}  // namespace

Graph::Graph(const FstView& fst, Span<int32_t> pdf_of_label) {
  if (fst.start < 0) throw InputError("the graph is empty");
  for (int32_t group : epsilon_cycles(fst))
    if (group >= 0) throw InputError("the graph has an epsilon cycle");

  std::vector<State> names(fst.num_states());
  size_t size = 0;
  for (size_t state = 0; state < names.size(); ++state) {
    const size_t epsilons = count(fst.arcs_of(state), false);
    names[state] = size << 1 | (epsilons > 0);
    size += std::max<size_t>(count(fst.arcs_of(state), true), 1) + epsilons;
    if (size >= kNone / 2) throw InputError("the graph has over 2^31 arcs");
  }
  start_ = names[fst.start];
  arcs_.reserve(size);
  labels_.reserve(size);
  for (size_t state = 0; state < names.size(); ++state) {
    if (state % (1 << 22) == (1 << 22) - 1) check_interrupt();
    add_arcs(fst.arcs_of(state), true, names, pdf_of_label);
    if (arcs_.size() == first_arc(names[state])) {
      arcs_.push_back({names[state], kInfinity, 0, 1});
      labels_.push_back({0, 0});
    }
    if (has_epsilons(names[state])) add_arcs(fst.arcs_of(state), false, names, pdf_of_label);
    if (fst.finals[state] != kInfinity) finals_.push_back({names[state], fst.finals[state]});
  }
}

void Graph::add_arcs(Span<FstArc> arcs, bool emitting, const std::vector<State>& names,
                     Span<int32_t> pdf_of_label) {
  size_t left = count(arcs, emitting);
  for (const FstArc& arc : arcs) {
    if (!is_of_kind(arc, emitting)) continue;
    uint32_t pdf = 0;
    if (emitting) {
      pdf = size_t(arc.ilabel) < pdf_of_label.size ? pdf_of_label[arc.ilabel] : kNone;
      if (pdf >= 1 << 24)
        throw InputError("the graph has the input label " + std::to_string(arc.ilabel) +
                         ", which the model lacks: the graph was built for another model");
      num_pdfs_ = std::max<size_t>(num_pdfs_, pdf + 1);
    }
    const uint32_t capped = std::min<size_t>(left--, Arc::kMostLeft);
    arcs_.push_back({names[arc.next], arc.weight, pdf, capped});
    labels_.push_back({arc.ilabel, arc.olabel});
  }
}

float Graph::final_weight(State state) const {
  const auto found = std::lower_bound(finals_.begin(), finals_.end(), std::pair(state, -kInfinity));
  return found != finals_.end() && found->first == state ? found->second : kInfinity;
}

}  // namespace kjuicer
