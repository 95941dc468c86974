#include <algorithm>

#include "fst/operations.h"

namespace kjuicer {
namespace {

using Label = int32_t FstArc::*;

Label side(bool output) { return output ? &FstArc::olabel : &FstArc::ilabel; }

// Calls visit(a, b) for each arc a of `few` and b of `many` that have the same label, not epsilon.
template <class Visit>
void match(Span<FstArc> few, Label few_label, Span<FstArc> many, Label many_label, Visit&& visit) {
  const auto is_below = [&](const FstArc& arc, int32_t label) { return arc.*many_label < label; };
  const FstArc* first = many.begin();
  for (const FstArc& a : few) {
    if (a.*few_label == 0) continue;
    first = std::lower_bound(first, many.end(), a.*few_label, is_below);
    for (const FstArc* b = first; b != many.end() && b->*many_label == a.*few_label; ++b)
      visit(a, *b);
  }
}

}  // namespace

std::vector<FstArc> sorted_arcs(const FstView& fst, bool by_output) {
  std::vector<FstArc> arcs(fst.arcs.begin(), fst.arcs.end());
  const Label label = side(by_output);
  const auto is_before = [&](const FstArc& a, const FstArc& b) { return a.*label < b.*label; };
  for (size_t state = 0; state < fst.num_states(); ++state) {
    check_now_and_then(state);
    const auto first = arcs.begin() + fst.offsets[state];
    const auto last = arcs.begin() + fst.offsets[state + 1];
    if (!std::is_sorted(first, last, is_before)) std::stable_sort(first, last, is_before);
  }
  return arcs;
}

bool is_sorted(const FstView& fst, bool by_output) {
  const Label label = side(by_output);
  for (size_t state = 0; state < fst.num_states(); ++state) {
    const Span<FstArc> arcs = fst.arcs_of(state);
    for (size_t i = 1; i < arcs.size; ++i)
      if (arcs[i].*label < arcs[i - 1].*label) return false;
  }
  return true;
}

OwnedFst connect(const FstView& fst) {
  std::vector<bool> can_end(fst.num_states());
  {
    const Predecessors predecessors(fst);
    std::vector<uint32_t> stack;
    const auto mark = [&](uint32_t state) {
      if (!can_end[state]) stack.push_back(state);
      can_end[state] = true;
    };
    for (size_t state = 0; state < fst.num_states(); ++state)
      if (fst.finals[state] != kInfinity) mark(state);
    for (size_t count = 0; !stack.empty(); ++count) {
      check_now_and_then(count);
      const uint32_t state = stack.back();
      stack.pop_back();
      for (uint32_t source : predecessors.of(state)) mark(source);
    }
  }
  if (fst.start < 0 || !can_end[fst.start]) return {};
  Explorer out;
  return out.run(fst.start, [&](uint32_t state) {
    for (const FstArc& arc : fst.arcs_of(state))
      if (can_end[arc.next]) out.add(arc.ilabel, arc.olabel, arc.weight, arc.next);
    return fst.finals[state];
  });
}

// Between two matches the left's epsilons come first, so that no path is made twice. A state is
// `blocked` once the right has taken one of its own.
OwnedFst compose(const FstView& left, const FstView& right) {
  if (left.start < 0 || right.start < 0) return {};
  Numbering pairs;
  Explorer out;
  const auto name = [&](uint32_t l, uint32_t r, bool blocked = false) {
    return pairs.id(pair_key(l << 1 | blocked, r));
  };
  const auto join = [&](const FstArc& a, const FstArc& b) {
    const float weight = a.weight + b.weight;
    if (weight != kInfinity) out.add(a.ilabel, b.olabel, weight, name(a.next, b.next));
  };
  return out.run(name(left.start, right.start), [&](uint32_t id) {
    const uint32_t l = pairs.high(id) >> 1, r = pairs.low(id);
    const bool blocked = pairs.high(id) & 1;
    const Span<FstArc> as = left.arcs_of(l), bs = right.arcs_of(r);
    size_t silent = 0;
    for (; silent < as.size && as[silent].olabel == 0; ++silent)
      if (!blocked) join(as[silent], {0, 0, 0, int32_t(r)});
    if (silent == as.size && left.finals[l] == kInfinity) return kInfinity;
    for (const FstArc* b = bs.begin(); b != bs.end() && b->ilabel == 0; ++b)
      out.add(0, b->olabel, b->weight, name(l, b->next, silent > 0));
    if (as.size <= bs.size) {
      match(as, &FstArc::olabel, bs, &FstArc::ilabel, join);
    } else {
      match(bs, &FstArc::ilabel, as, &FstArc::olabel,
            [&](const FstArc& b, const FstArc& a) { join(a, b); });
    }
    return left.finals[l] + right.finals[r];
  });
}

}  // namespace kjuicer
