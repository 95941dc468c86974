#include "search/graph.h"

#include "search/buffer.h"

namespace kjuicer {

Graph Graph::with_hints(const std::function<Reweighing(uint32_t, int32_t)>& reweigh) const {
  struct Storage {
    Buffer<Arc> arcs;
    Buffer<HintedLabels> labels;
    std::vector<Final> finals;
  };
  const auto own = std::make_shared<Storage>();
  const size_t size = layout_.arcs.size;
  own->arcs.resize(size);
  own->labels.resize(size);
  own->finals.assign(layout_.finals.begin(), layout_.finals.end());
  Arc* const arcs = own->arcs.data();
  for (size_t i = 0; i < size; ++i) {
    arcs[i] = layout_.arcs[i];
    own->labels[i] = {layout_.labels[i], arcs[i].weight};
    if (!arcs[i].has_event) continue;
    const Reweighing change = reweigh(look_ahead_.source_sets[i], layout_.labels[i].event);
    arcs[i].weight += change.hint;
    arcs[i].has_event = change.asks;
    own->labels[i].true_weight += change.share;
  }
  RunSorter<HintedLabels> sorter;
  for (size_t first = 0, length; first < size; first += length) {
    length = run_length(arcs + first);
    if (length > Arc::kShortRun) sorter.sort(arcs + first, &own->labels[first], length);
  }
  const Span<Final> finals{own->finals.data(), own->finals.size()};
  Graph copy({start(), num_pdfs(), {arcs, size}, {}, finals}, {look_ahead_.word_sets, {}});
  copy.storage_ = own;
  copy.hinted_ = own->labels.data();
  return copy;
}

float Graph::final_weight(State state) const {
  const Final* found = std::partition_point(layout_.finals.begin(), layout_.finals.end(),
                                            [&](Final final) { return final.state < state; });
  return found != layout_.finals.end() && found->state == state ? found->weight : kInfinity;
}

}  // namespace kjuicer
