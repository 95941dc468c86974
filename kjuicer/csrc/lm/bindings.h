#pragma once

#include "../bindings.h"
#include "lm/backoff_lm.h"
#include "lm/kenlm.h"

namespace kjuicer {

// What BackoffLm.packed gives: the fields of BackoffLmView, in order.
using PackedLm = std::tuple<int32_t, bool, InArray<uint32_t>, InArray<int32_t>, InArray<float>,
                            InArray<float>, InArray<int32_t>, InArray<float>, InArray<int32_t>>;

// It holds the bytes that it views.
struct OwningKenLm : KenLm {
  InArray<uint8_t> bytes;
};

// For calls that are too frequent to read the whole model. A BackoffLm is checked when it is made,
// and its arrays are read-only.
inline BackoffLmView trusted_view(const PackedLm& packed) {
  const auto& [start, any, first, backoffs, backoff_costs, finals, words, costs, next] = packed;
  BackoffLmView view{start,        any,         span(first), span(backoffs), span(backoff_costs),
                     span(finals), span(words), span(costs), span(next)};
  view.check_sizes();
  return view;
}

inline BackoffLmView checked_view(const PackedLm& packed) {
  const BackoffLmView view = trusted_view(packed);
  view.check();
  return view;
}

inline auto pack(LmArcs&& arcs) {
  return std::tuple(
      to_array<uint32_t>(std::move(arcs.first_arcs)), to_array<int32_t>(std::move(arcs.words)),
      to_array<float>(std::move(arcs.costs)), to_array<int32_t>(std::move(arcs.next_states)));
}

}  // namespace kjuicer
