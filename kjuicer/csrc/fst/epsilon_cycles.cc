#include "fst/epsilon_cycles.h"

#include <algorithm>

namespace kjuicer {

// Tarjan's algorithm, with a stack of its own in place of recursion.
std::vector<int32_t> epsilon_cycles(const FstView& fst) {
  struct Visit {
    int32_t state;
    uint32_t lowest;
    int64_t arc;
    bool loops;
  };
  constexpr uint32_t kUnseen = 0, kClosed = kNone;
  std::vector<int32_t> group(fst.num_states(), -1), open;
  std::vector<uint32_t> order(fst.num_states(), kUnseen);
  std::vector<Visit> path;
  uint32_t num_seen = 0;
  int32_t num_groups = 0;
  auto enter = [&](int32_t state) {
    order[state] = ++num_seen;
    open.push_back(state);
    path.push_back({state, num_seen, fst.offsets[state], false});
  };
  for (size_t root = 0; root < fst.num_states(); ++root) {
    if (order[root] == kUnseen) enter(root);
    while (!path.empty()) {
      Visit& visit = path.back();
      if (visit.arc < fst.offsets[visit.state + 1]) {
        const FstArc& arc = fst.arcs[visit.arc++];
        if (arc.ilabel != 0 || arc.weight == kInfinity) continue;
        visit.loops |= arc.next == visit.state;
        if (order[arc.next] == kUnseen) {
          enter(arc.next);
        } else {
          visit.lowest = std::min(visit.lowest, order[arc.next]);
        }
        continue;
      }
      const Visit done = visit;
      path.pop_back();
      if (done.lowest < order[done.state]) {
        path.back().lowest = std::min(path.back().lowest, done.lowest);
        continue;
      }
      const int32_t number = done.loops || open.back() != done.state ? num_groups++ : -1;
      for (int32_t member = -1; member != done.state; open.pop_back()) {
        member = open.back();
        order[member] = kClosed;
        group[member] = number;
      }
    }
  }
  return group;
}

}  // namespace kjuicer
