#include "search/graph.h"

#include <algorithm>

#include "fst/epsilon_cycles.h"
#include "search/buffer.h"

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

Graph::Graph(const FstView& fst, const InputLabels& inputs, bool look_ahead) {
  if (fst.start < 0) throw InputError("the graph is empty");
  for (int32_t group : epsilon_cycles(fst))
    if (group >= 0) throw InputError("the graph has an epsilon cycle");
  std::vector<uint32_t> sets;
  if (look_ahead) word_sets_.emplace(fst, sets);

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
  prefer_huge_pages(arcs_.data(), size * sizeof(Arc));
  for (size_t state = 0; state < names.size(); ++state) {
    if (state % (1 << 22) == (1 << 22) - 1) check_interrupt();
    for (bool emitting : {true, false}) {
      size_t left = count(fst.arcs_of(state), emitting);
      if (emitting && left == 0) add_arc({0, 0, kInfinity, 0}, names[state], 1, 0, inputs);
      for (const FstArc& arc : fst.arcs_of(state)) {
        if (!is_of_kind(arc, emitting)) continue;
        const bool narrows = look_ahead && arc.olabel == 0 && sets[arc.next] != sets[state];
        add_arc(arc, names[arc.next], left--, narrows ? ~sets[arc.next] : arc.olabel, inputs);
      }
    }
    if (fst.finals[state] != kInfinity) finals_.push_back({names[state], fst.finals[state]});
  }
}

void Graph::add_arc(const FstArc& arc, State next, size_t left, int32_t event,
                    const InputLabels& inputs) {
  const size_t label = arc.ilabel;
  const uint32_t pdf = label == 0 ? 0 : label < inputs.pdfs.size ? inputs.pdfs[label] : kNone;
  if (pdf >= Arc::kMostPdfs)
    throw InputError("the graph has the input label " + std::to_string(label) +
                     ", which the model lacks: the graph was built for another model");
  num_pdfs_ = std::max<size_t>(num_pdfs_, pdf + 1);
  const bool enters = label < inputs.enters_model.size && inputs.enters_model[label];
  arcs_.push_back({next, arc.weight, pdf, enters, event != 0,
                   uint32_t(std::min<size_t>(left, Arc::kMostLeft))});
  labels_.push_back({arc.ilabel, event});
}

float Graph::final_weight(State state) const {
  const auto found = std::lower_bound(finals_.begin(), finals_.end(), std::pair(state, -kInfinity));
  return found != finals_.end() && found->first == state ? found->second : kInfinity;
}

}  // namespace kjuicer
