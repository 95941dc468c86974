#pragma once

#include "fst/bindings.h"
#include "fst/builder.h"

namespace kjuicer {

// For the arrays of an Fst, which its constructor has checked.
inline FstView fst_view(const PackedFst& packed) {
  const auto& [start, finals, offsets, arcs] = packed;
  return {start, span(finals), span(offsets), records<FstArc>(arcs)};
}

inline auto pack(OwnedFst&& fst) {
  return std::tuple(fst.start, to_array<float>(std::move(fst.finals)),
                    to_array<int64_t>(std::move(fst.offsets)),
                    to_array<int32_t>(std::move(fst.arcs)));
}

}  // namespace kjuicer
