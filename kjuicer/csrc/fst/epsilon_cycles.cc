#include "fst/epsilon_cycles.h"

#include "fst/components.h"

namespace kjuicer {

std::vector<int32_t> epsilon_cycles(const FstView& fst) {
  std::vector<int32_t> group(fst.num_states(), -1);
  int32_t num_groups = 0;
  std::vector<bool> is_entered(fst.num_states());  // By an epsilon, as all on a cycle are.
  for (const FstArc& arc : fst.arcs)
    if (arc.ilabel == 0) is_entered[arc.next] = true;
  for_components(
      fst, [&](size_t state) { return is_entered[state]; },
      [](const FstArc& arc) { return arc.ilabel == 0; },
      [&](Span<int32_t> states, bool is_cyclic) {
        if (!is_cyclic) return;
        for (int32_t state : states) group[state] = num_groups;
        ++num_groups;
      });
  return group;
}

}  // namespace kjuicer
