// The two steps of graph building that are not plain compositions; see kjuicer/graph.
#pragma once

#include "fst/builder.h"

namespace kjuicer {

struct InContext {
  OwnedFst fst;
  std::vector<int32_t> windows;  // `width` phones for each input label.
};

// `is_disambig` is indexed by input label; labels beyond it are phones.
InContext compose_context(const FstView& fst, size_t width, size_t central,
                          Span<uint8_t> is_disambig);

// What follows an arc with some input label.
struct SelfLoop {
  int32_t label;  // 0 if there is no loop.
  float cost, exit_cost;
};

OwnedFst add_self_loops(const FstView& fst, Span<SelfLoop> loops, size_t slack);

}  // namespace kjuicer
