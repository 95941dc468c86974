#include "graph/expansion.h"

namespace kjuicer {

// A state gets the loop of the arcs that enter it. If they ask for several, it has a copy for each,
// which either repeats its arcs or, if that would add over `slack`, leads to it by an epsilon.
OwnedFst add_self_loops(const FstView& fst, Span<SelfLoop> loops, size_t slack) {
  if (fst.start < 0) return {};
  const size_t size = fst.num_states();
  // A state's own name is for the first loop asked of it. The copies' names come after them all.
  std::vector<int32_t> first_loop(size, -1);
  std::vector<uint32_t> num_copies(size);
  Numbering copies;
  const auto name = [&](uint32_t state, int32_t loop) -> uint32_t {
    if (first_loop[state] < 0) first_loop[state] = loop;
    return first_loop[state] == loop ? state : size + copies.id(pair_key(state, loop));
  };
  name(fst.start, 0);
  for (const SelfLoop& loop : loops)
    if (size_t(loop.label) >= loops.size) throw InputError("a self-loop's label is out of range");
  for (const FstArc& arc : fst.arcs) {
    if (size_t(arc.ilabel) >= loops.size)
      throw InputError("the input label " + std::to_string(arc.ilabel) + " is not in the model");
    name(arc.next, loops[arc.ilabel].label);
  }
  for (size_t copy = 0; copy < copies.size(); ++copy) ++num_copies[copies.high(copy)];

  Explorer out;
  return out.run(fst.start, [&](uint32_t id) {
    const uint32_t state = id < size ? id : copies.high(id - size);
    const int32_t label = id < size ? first_loop[state] : copies.low(id - size);
    const Span<FstArc> arcs = fst.arcs_of(state);
    const float exit_cost = label ? loops[label].exit_cost : 0;
    if (label) out.add(label, 0, loops[label].cost, id);
    if (label && arcs.size > 1 && num_copies[state] * (arcs.size - 1) > slack) {
      out.add(0, 0, exit_cost, name(state, 0));
      return kInfinity;
    }
    for (const FstArc& arc : arcs) {
      const uint32_t next = name(arc.next, loops[arc.ilabel].label);
      out.add(arc.ilabel, arc.olabel, arc.weight + exit_cost, next);
    }
    return fst.finals[state] + exit_cost;
  });
}

}  // namespace kjuicer
