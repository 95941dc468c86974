#include "fst/bindings.h"

#include <nanobind/stl/shared_ptr.h>

#include "lattice/bindings.h"
#include "search/search.h"

namespace kjuicer {
namespace {

const Bindings bindings([](nb::module_& m) {
  nb::class_<Graph>(m, "Graph")
      .def(
          "__init__",
          [](Graph* self, const PackedFst& fst, const InArray<int32_t>& pdf_of_label) {
            without_gil([&] { new (self) Graph(checked_view(fst), span(pdf_of_label)); });
          },
          "fst"_a, "pdf_of_label"_a)
      .def_prop_ro("num_pdfs", &Graph::num_pdfs);

  nb::class_<Search>(m, "Search")
      .def(nb::init<std::shared_ptr<const Graph>>(), "graph"_a)
      .def(
          "begin",
          [](Search& self, float beam, float lattice_beam, float beam_delta, float acoustic_scale,
             size_t max_active, size_t min_active) {
            self.begin({beam, lattice_beam, beam_delta, acoustic_scale, max_active, min_active});
          },
          "beam"_a, "lattice_beam"_a, "beam_delta"_a, "acoustic_scale"_a, "max_active"_a,
          "min_active"_a)
      .def(
          "advance",
          [](Search& self, const InArray<float, 2>& scores) {
            without_gil([&] { self.advance(scores.data(), scores.shape(0), scores.shape(1)); });
          },
          "scores"_a)
      .def(
          "lattice",
          [](Search& self, bool use_finals, bool best_only) {
            return pack(without_gil([&] { return self.lattice(use_finals, best_only); }));
          },
          "use_finals"_a, "best_only"_a)
      .def_prop_ro("reached_final", &Search::reached_final);
});

}  // namespace
}  // namespace kjuicer
