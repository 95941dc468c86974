// Strongly connected components, by Tarjan's algorithm with a stack in place of recursion.
#pragma once

#include <algorithm>
#include <vector>

#include "fst/fst.h"

namespace kjuicer {

// Calls `emit(states, is_cyclic)` for each group of states that reach each other over the arcs that
// `follows` accepts, after all the groups that it leads to. The search goes depth first from the
// start state, and then from the others, but only from those that `is_root` accepts.
template <class IsRoot, class Follows, class Emit>
void for_components(const FstView& fst, IsRoot is_root, Follows follows, Emit emit) {
  struct Visit {
    int32_t state;
    uint32_t lowest;
    int64_t arc;
    size_t num_open;
    bool loops;
  };
  constexpr uint32_t kUnseen = 0, kClosed = kNone;
  std::vector<int32_t> open;
  std::vector<uint32_t> order(fst.num_states(), kUnseen);
  std::vector<Visit> path;
  uint32_t num_seen = 0;
  auto enter = [&](int32_t state) {
    order[state] = ++num_seen;
    path.push_back({state, num_seen, fst.offsets[state], open.size(), false});
    open.push_back(state);
    if (num_seen % (1 << 22) == 0) check_interrupt();
  };
  for (size_t i = 0, root = std::max<int64_t>(fst.start, 0); i < fst.num_states(); ++i, ++root) {
    if (root == fst.num_states()) root = 0;
    if (order[root] == kUnseen && is_root(root)) enter(root);
    while (!path.empty()) {
      Visit& visit = path.back();
      if (visit.arc < fst.offsets[visit.state + 1]) {
        const FstArc& arc = fst.arcs[visit.arc++];
        if (arc.weight == kInfinity || !follows(arc)) continue;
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
      const Span<int32_t> members{open.data() + done.num_open, open.size() - done.num_open};
      for (int32_t member : members) order[member] = kClosed;
      emit(members, done.loops || members.size > 1);
      open.resize(done.num_open);
    }
  }
}

template <class Follows, class Emit>
void for_components(const FstView& fst, Follows follows, Emit emit) {
  for_components(fst, [](size_t) { return true; }, follows, emit);
}

}  // namespace kjuicer
