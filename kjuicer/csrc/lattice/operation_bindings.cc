#include "lattice/align_words.h"
#include "lattice/bindings.h"
#include "lattice/mbr.h"
#include "lattice/paths.h"

namespace kjuicer {
namespace {

// What top_sorted makes of a lattice that has a path.
LatticeView connected_view(const PackedLattice& packed) {
  const LatticeView lattice = checked_view(packed);
  std::vector<bool> entered(size_t(lattice.num_states) + 1, false);
  int32_t last = -1;
  bool valid = lattice.start == 0;
  for (const LatticeArc& arc : lattice.arcs) {
    valid = valid && arc.src <= last + 1 && (arc.src == 0 || entered[arc.src]) &&
            target(lattice, arc) > arc.src && arc.graph < kInfinity && arc.acoustic < kInfinity;
    entered[target(lattice, arc)] = true;
    last = arc.src;
  }
  if (!valid || last + 1 != lattice.num_states)
    throw InputError("the lattice is not top-sorted and connected");
  return lattice;
}

Scales checked_scales(double graph, double acoustic) {
  if (!(std::abs(graph) < kLargestMagnitude && std::abs(acoustic) < kLargestMagnitude))
    throw InputError("the acoustic scale and the LM scale must be finite");
  return {graph, acoustic, 0};
}

auto log_sums_packed(const PackedLattice& packed, double graph_scale, double acoustic_scale) {
  const LatticeView lattice = connected_view(packed);
  const Scales scales = checked_scales(graph_scale, acoustic_scale);
  return std::tuple(to_array<double>(log_forward(lattice, scales)),
                    to_array<double>(log_backward(lattice, scales)));
}

auto state_times_packed(const PackedLattice& packed) {
  return to_array<int64_t>(state_times(connected_view(packed)));
}

auto best_paths_packed(const PackedLattice& packed, double graph_scale, double acoustic_scale,
                       size_t count) {
  return to_array<int32_t>(
      best_paths(connected_view(packed), checked_scales(graph_scale, acoustic_scale), count));
}

auto oracle_path_packed(const PackedLattice& packed, double acoustic_scale,
                        const InArray<int32_t>& reference) {
  return to_array<int32_t>(
      oracle_path(connected_view(packed), checked_scales(1, acoustic_scale), span(reference)));
}

auto sausage_packed(const PackedLattice& packed, double graph_scale, double acoustic_scale,
                    const InArray<int32_t>& positions) {
  const Scales scales = checked_scales(graph_scale, acoustic_scale);
  Sausage result = sausage(connected_view(packed), scales, span(positions));
  return std::tuple(result.risk, to_array<double>(std::move(result.entries)));
}

auto align_words_packed(const PackedLattice& packed, const InArray<int32_t>& kinds, bool reorder,
                        int32_t silence_label, int32_t partial_word_label, size_t max_states,
                        size_t max_work) {
  Aligned result = without_gil([&] {
    return align_words(connected_view(packed), records<TransitionKind>(kinds),
                       {reorder, silence_label, partial_word_label, max_states, max_work});
  });
  return std::tuple(pack(std::move(result.lattice)), int(result.outcome));
}

const Bindings bindings([](nb::module_& m) {
  m.def("log_forward_backward", log_sums_packed, "lattice"_a, "graph_scale"_a, "acoustic_scale"_a);
  m.def("state_times", state_times_packed, "lattice"_a);
  m.def("best_paths", best_paths_packed, "lattice"_a, "graph_scale"_a, "acoustic_scale"_a,
        "count"_a);
  m.def("oracle_path", oracle_path_packed, "lattice"_a, "acoustic_scale"_a, "reference"_a);
  m.def("sausage", sausage_packed, "lattice"_a, "graph_scale"_a, "acoustic_scale"_a, "positions"_a);
  m.def("align_words", align_words_packed, "lattice"_a, "kinds"_a, "reorder"_a, "silence_label"_a,
        "partial_word_label"_a, "max_states"_a, "max_work"_a);
});

}  // namespace
}  // namespace kjuicer
