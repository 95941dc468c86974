#pragma once

#include <vector>

#include "fst/fst.h"

namespace kjuicer {

// Numbers the groups of states that reach each other over arcs with no input label. A state on no
// such cycle gets -1.
std::vector<int32_t> epsilon_cycles(const FstView& fst);

}  // namespace kjuicer
