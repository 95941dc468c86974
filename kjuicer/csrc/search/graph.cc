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
  if (look_ahead) word_sets_ = std::make_shared<WordSets>(fst, sets);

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
  source_sets_.reserve(look_ahead ? size : 0);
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
    if (look_ahead) source_sets_.resize(arcs_.size(), sets[state]);
    if (fst.finals[state] != kInfinity) finals_.push_back({names[state], fst.finals[state]});
  }
  sort_long_runs();
}

Graph Graph::with_hints(const std::function<float(uint32_t, int32_t)>& hint) const {
  Graph copy = *this;
  copy.source_sets_ = std::vector<uint32_t>();
  copy.true_weights_.resize(arcs_.size());
  for (size_t i = 0; i < arcs_.size(); ++i) {
    copy.true_weights_[i] = arcs_[i].weight;
    if (arcs_[i].has_event) copy.arcs_[i].weight += hint(source_sets_[i], labels_[i].event);
  }
  copy.sort_long_runs();
  return copy;
}

void Graph::sort_long_runs() {
  struct Entry {
    Arc arc;
    Labels labels;
    float true_weight;
    uint32_t position;
  };
  std::vector<Entry> run;
  for (size_t first = 0, length; first < arcs_.size(); first += length) {
    length = run_length(&arcs_[first]);
    if (length <= Arc::kShortRun) continue;
    run.clear();
    for (uint32_t i = first; i < first + length; ++i)
      run.push_back({arcs_[i], labels_[i], true_weight(i), i});
    std::sort(run.begin(), run.end(), [](const Entry& a, const Entry& b) {
      return std::pair(a.arc.weight, a.position) < std::pair(b.arc.weight, b.position);
    });
    for (size_t i = 0; i < length; ++i) {
      run[i].arc.left = arcs_[first + i].left;
      arcs_[first + i] = run[i].arc;
      labels_[first + i] = run[i].labels;
      if (!true_weights_.empty()) true_weights_[first + i] = run[i].true_weight;
    }
  }
}

void Graph::add_arc(const FstArc& arc, State next, size_t left, int32_t event,
                    const InputLabels& inputs) {
  const size_t label = arc.ilabel;
  const uint32_t pdf = label == 0 ? 0 : label < inputs.pdfs.size ? inputs.pdfs[label] : kNone;
  if (pdf >= Arc::kMostPdfs && pdf < kNone) throw InputError("the graph has over 2^22 pdfs");
  if (pdf == kNone)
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
