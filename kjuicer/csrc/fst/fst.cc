#include "fst/fst.h"

namespace kjuicer {
namespace {

[[noreturn]] void refuse(size_t state, const std::string& fault) {
  throw InputError("state " + std::to_string(state) + " has " + fault + ": the FST is corrupt");
}

}  // namespace

void FstView::check_block(int64_t first, int64_t total) const {
  const int64_t size = num_states();
  if (offsets.size != finals.size + 1 || offsets[0] != 0 || offsets[size] != int64_t(arcs.size))
    throw InputError("the numbers of states and arcs disagree: the FST is corrupt");
  if (start < -1 || start >= total)
    throw InputError("the start state " + std::to_string(start) + " does not exist");
  // One pass with no branches tells whether the arcs must be searched for a fault.
  bool has_bad_arc = false;
  for (const FstArc& arc : arcs) {
    has_bad_arc |= ((arc.next | arc.ilabel | arc.olabel) < 0) | (arc.next >= total) |
                   !(arc.weight > -kLargestMagnitude);
  }
  for (int64_t state = 0; state < size; ++state) {
    if (offsets[state + 1] < offsets[state] || offsets[state + 1] > offsets[size])
      refuse(first + state, "an impossible number of arcs");
    if (!(finals[state] > -kLargestMagnitude))
      refuse(first + state, "a final weight that is NaN or below -1e30");
    if (!has_bad_arc) continue;
    for (const FstArc& arc : arcs_of(state)) {
      if (arc.next < 0 || arc.next >= total)
        refuse(first + state, "an arc to the missing state " + std::to_string(arc.next));
      if (arc.ilabel < 0 || arc.olabel < 0) refuse(first + state, "an arc with a negative label");
      if (!(arc.weight > -kLargestMagnitude))
        refuse(first + state, "an arc weight that is NaN or below -1e30");
    }
  }
}

}  // namespace kjuicer
