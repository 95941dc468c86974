#include <nanobind/stl/optional.h>

#include "fst/bindings.h"
#include "lattice/bindings.h"
#include "lm/best_path_lm.h"
#include "lm/bindings.h"
#include "lm/rescore.h"

namespace kjuicer {
namespace {

// An Fst is checked when it is made. A check for each lattice would cost more than the rescoring.
FstView trusted_view(const PackedFst& packed) {
  const auto& [start, finals, offsets, arcs] = packed;
  return {start, span(finals), span(offsets), records<FstArc>(arcs)};
}

std::optional<LatticeResult> packed(std::optional<Lattice>&& lattice) {
  if (!lattice) return std::nullopt;
  return pack(std::move(*lattice));
}

auto add_backoff_costs(const PackedLattice& lattice, const InArray<int32_t>& words,
                       const PackedLm& packed_lm, double scale, size_t max_arcs) {
  return packed(without_gil([&] {
    const BackoffLmView lm = kjuicer::trusted_view(packed_lm);
    return add_lm_costs(
        checked_view(lattice), span(words), lm.start,
        [&](int32_t state, int32_t word) { return lm.step(state, word); },
        [&](int32_t state) { return lm.final_costs[state]; }, scale, max_arcs);
  }));
}

auto add_kenlm_costs(const PackedLattice& lattice, const InArray<int32_t>& words,
                     const OwningKenLm& model, double scale, size_t max_arcs) {
  return packed(without_gil([&] {
    KenLmStates lm(model);
    return add_lm_costs(
        checked_view(lattice), span(words), KenLmStates::kStart,
        [&](int32_t state, int32_t word) { return lm.step(state, word); },
        [&](int32_t state) { return lm.final_cost(state); }, scale, max_arcs);
  }));
}

auto add_best_path_costs(const PackedLattice& lattice, const InArray<int32_t>& words,
                         const PackedFst& grammar, double scale, size_t max_arcs) {
  return packed(without_gil([&] {
    BestPathLm lm(trusted_view(grammar));
    std::unordered_map<uint64_t, LmStep> known;
    auto step = [&](int32_t state, int32_t word) {
      const auto [entry, is_new] = known.try_emplace(uint64_t(state) << 32 | uint32_t(word));
      return is_new ? entry->second = lm.step(state, word) : entry->second;
    };
    return add_lm_costs(
        checked_view(lattice), span(words), BestPathLm::kStart, step,
        [&](int32_t state) { return lm.final_cost(state); }, scale, max_arcs);
  }));
}

using Expanded = std::tuple<OutArray<float>, OutArray<uint32_t>, OutArray<int32_t>, OutArray<float>,
                            OutArray<int32_t>>;

std::optional<Expanded> determinize_grammar(const PackedFst& grammar, size_t max_work) {
  LmArcs arcs;
  std::vector<float> finals;
  const bool has_ended = without_gil([&] {
    BestPathLm lm(checked_view(grammar));
    return expand(lm, max_work, arcs, finals);
  });
  if (!has_ended) return std::nullopt;
  return std::tuple_cat(std::tuple(to_array<float>(std::move(finals))), pack(std::move(arcs)));
}

const Bindings bindings([](nb::module_& m) {
  m.def("add_backoff_costs", add_backoff_costs, "lattice"_a, "words"_a, "lm"_a, "scale"_a,
        "max_arcs"_a);
  m.def("add_kenlm_costs", add_kenlm_costs, "lattice"_a, "words"_a, "lm"_a, "scale"_a,
        "max_arcs"_a);
  m.def("add_best_path_costs", add_best_path_costs, "lattice"_a, "words"_a, "grammar"_a, "scale"_a,
        "max_arcs"_a);
  m.def("determinize_grammar", determinize_grammar, "grammar"_a, "max_work"_a);
});

}  // namespace
}  // namespace kjuicer
