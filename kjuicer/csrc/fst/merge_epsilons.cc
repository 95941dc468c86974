#include <algorithm>

#include "fst/operations.h"

namespace kjuicer {
namespace {

constexpr int kLongestRun = 16;  // Ends the walk round an epsilon cycle.

class Merger {
 public:
  Merger(const FstView& fst, int32_t first_erased)
      : fst_(fst), first_erased_(first_erased), entries_(fst.num_states()) {
    entries_[fst.start] = 2;
    for (const FstArc& arc : fst.arcs) entries_[arc.next] += entries_[arc.next] < 2;
  }

  OwnedFst run() {
    return out_.run(fst_.start, [&](uint32_t state) {
      final_ = fst_.finals[state];
      for (const FstArc& arc : fst_.arcs_of(state)) add(erased(arc), true, 0);
      return final_;
    });
  }

 private:
  FstArc erased(FstArc arc) const {
    if (arc.ilabel >= first_erased_) arc.ilabel = 0;
    return arc;
  }

  // Joins `arc` with all that follows its target, if that adds no arcs to the FST.
  // It is `sole` if no other copy of it is being made.
  void add(const FstArc& arc, bool sole, int depth) {
    const Span<FstArc> following = fst_.arcs_of(arc.next);
    const bool is_final = fst_.finals[arc.next] != kInfinity;
    sole &= entries_[arc.next] == 1;
    const auto fits = [&](const FstArc& next) {
      return !(arc.ilabel && erased(next).ilabel) && !(arc.olabel && next.olabel);
    };
    const bool is_free = following.size + is_final == 1 || (sole && arc.ilabel == 0);
    if (!is_free || depth == kLongestRun || (is_final && (arc.ilabel || arc.olabel)) ||
        !std::all_of(following.begin(), following.end(), fits)) {
      return out_.add(arc.ilabel, arc.olabel, arc.weight, arc.next);
    }
    final_ = std::min(final_, arc.weight + fst_.finals[arc.next]);
    for (const FstArc& next : following) {
      const int32_t ilabel = arc.ilabel | erased(next).ilabel, olabel = arc.olabel | next.olabel;
      add({ilabel, olabel, arc.weight + next.weight, next.next}, sole, depth + 1);
    }
  }

  const FstView& fst_;
  const int32_t first_erased_;
  std::vector<uint8_t> entries_;  // The arcs into each state, counted up to 2.
  Explorer out_;
  float final_ = kInfinity;
};

}  // namespace

OwnedFst merge_epsilons(const FstView& fst, int32_t first_erased) {
  return fst.start < 0 ? OwnedFst{} : Merger(fst, first_erased).run();
}

}  // namespace kjuicer
