#include "lattice/lattice.h"

#include <algorithm>
#include <numeric>

namespace kjuicer {
namespace {

template <class Arcs>
std::vector<uint32_t> count_arcs(const Arcs& arcs, int32_t num_states) {
  std::vector<uint32_t> first(size_t(num_states) + 1, 0);
  for (const LatticeArc& arc : arcs) ++first[arc.src + 1];
  std::partial_sum(first.begin(), first.end(), first.begin());
  return first;
}

// The states that the start reaches, each after all that lead to it.
std::vector<int32_t> topological_order(const LatticeView& lattice,
                                       const std::vector<uint32_t>& first) {
  std::vector<uint32_t> waiting(lattice.num_states, 0);
  std::vector<int32_t> order{lattice.start};
  auto for_successors = [&](auto visit) {
    for (size_t i = 0; i < order.size(); ++i)
      for (uint32_t a = first[order[i]]; a < first[order[i] + 1]; ++a)
        if (lattice.arcs[a].dst != kFinal) visit(lattice.arcs[a].dst);
  };
  for_successors([&](int32_t state) {
    if (waiting[state]++ == 0 && state != lattice.start) order.push_back(state);
  });
  const size_t num_reached = order.size();
  order.resize(waiting[lattice.start] == 0);
  for_successors([&](int32_t state) {
    if (--waiting[state] == 0) order.push_back(state);
  });
  if (order.size() != num_reached) throw InputError("the lattice has a cycle");
  return order;
}

}  // namespace

void LatticeView::check() const {
  if (num_states < 0 || num_states == INT32_MAX || start < -1 || start >= num_states)
    throw InputError("the lattice's start state does not exist");
  int32_t previous = 0;
  for (const LatticeArc& arc : arcs) {
    if (arc.src < previous || arc.src >= num_states || arc.dst < kFinal || arc.dst >= num_states)
      throw InputError("an arc of the lattice is out of order, or joins missing states");
    if (arc.word < 0 || arc.begin < 0 || arc.begin > arc.end || size_t(arc.end) > ids.size)
      throw InputError("an arc of the lattice has an invalid label");
    if (!(arc.graph > -kInfinity && arc.acoustic > -kInfinity))
      throw InputError("an arc of the lattice has a NaN or -infinite weight");
    previous = arc.src;
  }
}

std::vector<uint32_t> LatticeView::first_arcs() const { return count_arcs(arcs, num_states); }

void Lattice::sort_arcs() {
  std::vector<uint32_t> slot = count_arcs(arcs, num_states);
  std::vector<LatticeArc> sorted(arcs.size());
  for (const LatticeArc& arc : arcs) sorted[slot[arc.src]++] = arc;
  arcs.swap(sorted);
}

Lattice top_sorted(const LatticeView& lattice) {
  Lattice out;
  if (lattice.start < 0) return out;
  const std::vector<uint32_t> first = lattice.first_arcs();
  const std::vector<int32_t> order = topological_order(lattice, first);

  constexpr int32_t kDead = -1;
  std::vector<int32_t> number(lattice.num_states, kDead);
  auto is_useful = [&](const LatticeArc& arc) {
    return arc.graph < kInfinity && arc.acoustic < kInfinity &&
           (arc.dst == kFinal || number[arc.dst] != kDead);
  };
  for (auto state = order.rbegin(); state != order.rend(); ++state)
    if (std::any_of(lattice.arcs.data + first[*state], lattice.arcs.data + first[*state + 1],
                    is_useful))
      number[*state] = 0;
  if (number[lattice.start] == kDead) return out;
  for (int32_t state : order)
    if (number[state] != kDead) number[state] = out.num_states++;

  out.start = 0;
  out.arcs.reserve(lattice.arcs.size);
  out.ids.reserve(lattice.ids.size);
  for (int32_t state : order) {
    for (uint32_t a = first[state]; a < first[state + 1]; ++a) {
      const LatticeArc& arc = lattice.arcs[a];
      if (!is_useful(arc)) continue;
      const int32_t begin = out.ids.size();
      out.ids.insert(out.ids.end(), lattice.ids.data + arc.begin, lattice.ids.data + arc.end);
      if (out.ids.size() > INT32_MAX) throw InputError("the lattice is too large");
      out.arcs.push_back({number[state], arc.dst == kFinal ? kFinal : number[arc.dst], arc.word,
                          arc.graph, arc.acoustic, begin, int32_t(out.ids.size())});
    }
  }
  return out;
}

std::vector<double> forward_costs(const LatticeView& lattice, const Scales& scales) {
  std::vector<double> costs(lattice.num_states, kInfinity);
  if (lattice.start >= 0) costs[lattice.start] = 0;
  for (const LatticeArc& arc : lattice.arcs)
    if (arc.dst != kFinal)
      costs[arc.dst] = std::min(costs[arc.dst], costs[arc.src] + scales.cost(arc));
  return costs;
}

std::vector<double> backward_costs(const LatticeView& lattice, const Scales& scales) {
  std::vector<double> costs(lattice.num_states, kInfinity);
  for (size_t a = lattice.arcs.size; a-- > 0;) {
    const LatticeArc& arc = lattice.arcs[a];
    const double rest = arc.dst == kFinal ? 0 : costs[arc.dst];
    costs[arc.src] = std::min(costs[arc.src], scales.cost(arc) + rest);
  }
  return costs;
}

std::vector<int32_t> best_path(const LatticeView& lattice, const Scales& scales) {
  std::vector<int32_t> path;
  if (lattice.start < 0) return path;
  const int32_t end = lattice.num_states;
  std::vector<double> costs(size_t(end) + 1, kInfinity);
  std::vector<int32_t> via(size_t(end) + 1, -1);
  costs[lattice.start] = 0;
  for (size_t a = 0; a < lattice.arcs.size; ++a) {
    const LatticeArc& arc = lattice.arcs[a];
    const int32_t dst = arc.dst == kFinal ? end : arc.dst;
    if (dst <= arc.src) throw InputError("the lattice is not top-sorted");
    const double cost = costs[arc.src] + scales.cost(arc);
    if (cost < costs[dst]) {
      costs[dst] = cost;
      via[dst] = a;
    }
  }
  for (int32_t a = via[end]; a >= 0; a = via[lattice.arcs[a].src]) path.push_back(a);
  std::reverse(path.begin(), path.end());
  return path;
}

}  // namespace kjuicer
