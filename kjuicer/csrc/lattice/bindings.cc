#include "lattice/bindings.h"

#include "lattice/determinize.h"

namespace kjuicer {
namespace {

auto determinize_packed(const PackedLattice& packed, double graph_scale, double acoustic_scale,
                        double beam, size_t max_bytes, float delta) {
  Determinized result = without_gil([&] {
    return determinize(checked_view(packed), {graph_scale, acoustic_scale, 0}, beam, max_bytes,
                       delta);
  });
  return std::tuple(pack(std::move(result.lattice)), result.beam);
}

auto best_path_packed(const PackedLattice& packed, double graph_scale, double acoustic_scale,
                      double word_penalty) {
  return to_array<int32_t>(
      best_path(checked_view(packed), {graph_scale, acoustic_scale, word_penalty}));
}

auto costs_packed(const PackedLattice& packed, double graph_scale, double acoustic_scale) {
  const LatticeView lattice = checked_view(packed);
  const Scales scales{graph_scale, acoustic_scale, 0};
  return std::tuple(to_array<double>(forward_costs(lattice, scales)),
                    to_array<double>(backward_costs(lattice, scales)));
}

const Bindings bindings([](nb::module_& m) {
  m.def("check_lattice", [](const PackedLattice& lattice) { checked_view(lattice); }, "lattice"_a);
  m.def(
      "top_sorted",
      [](const PackedLattice& lattice) { return pack(top_sorted(checked_view(lattice))); },
      "lattice"_a);
  m.def("best_path", best_path_packed, "lattice"_a, "graph_scale"_a, "acoustic_scale"_a,
        "word_penalty"_a);
  m.def("forward_backward_costs", costs_packed, "lattice"_a, "graph_scale"_a, "acoustic_scale"_a);
  m.def("determinize", determinize_packed, "lattice"_a, "graph_scale"_a, "acoustic_scale"_a,
        "beam"_a, "max_bytes"_a, "delta"_a);
});

}  // namespace
}  // namespace kjuicer
