#include "fst/epsilon_cycles.h"

#include "fst/components.h"

namespace kjuicer {

std::vector<int32_t> epsilon_cycles(const FstView& fst) {
  std::vector<int32_t> group(fst.num_states(), -1);
  int32_t num_groups = 0;
  for_components(
      fst, [](const FstArc& arc) { return arc.ilabel == 0; },
      [&](Span<int32_t> states, bool is_cyclic) {
        if (!is_cyclic) return;
        for (int32_t state : states) group[state] = num_groups;
        ++num_groups;
      });
  return group;
}

}  // namespace kjuicer
