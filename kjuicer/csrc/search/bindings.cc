#include "fst/bindings.h"

#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>

#include "lattice/bindings.h"
#include "lm/bindings.h"
#include "search/search.h"

namespace kjuicer {
namespace {

template <class Place>
void bind_search(nb::module_& m, const char* name) {
  using Self = Search<Place>;
  nb::class_<Self>(m, name)
      .def(nb::init<typename Self::Source>(), "source"_a)
      .def(
          "begin",
          [](Self& self, float beam, float lattice_beam, float model_end_beam, float beam_delta,
             float acoustic_scale, float word_penalty, size_t max_active, size_t min_active) {
            self.begin({beam, lattice_beam, model_end_beam, beam_delta, acoustic_scale,
                        word_penalty, max_active, min_active});
          },
          "beam"_a, "lattice_beam"_a, "model_end_beam"_a, "beam_delta"_a, "acoustic_scale"_a,
          "word_penalty"_a, "max_active"_a, "min_active"_a)
      .def(
          "advance",
          [](Self& self, const InArray<float, 2>& scores) {
            without_gil([&] { self.advance(scores.data(), scores.shape(0), scores.shape(1)); });
          },
          "scores"_a)
      .def(
          "lattice",
          [](Self& self, bool use_finals, float beam) {
            return pack(without_gil([&] { return self.lattice(use_finals, beam); }));
          },
          "use_finals"_a, "beam"_a)
      .def("final_relative_cost", &Self::final_relative_cost)
      .def("best_path", &Self::best_path, nb::rv_policy::reference_internal);
}

template <class T>
OutArray<int32_t> copy_from(const std::vector<T>& values, size_t first) {
  return to_array<int32_t>(
      std::vector<T>(values.begin() + std::min(first, values.size()), values.end()));
}

void bind_best_path(nb::module_& m) {
  nb::class_<BestPath>(m, "BestPath")
      .def(
          "alignment",
          [](const BestPath& self, size_t first) { return copy_from(self.alignment(), first); },
          "first"_a)
      .def(
          "words_and_frames",
          [](const BestPath& self, size_t first) { return copy_from(self.words(), first); },
          "first"_a)
      .def("costs",
           [](const BestPath& self) {
             return std::tuple(self.whole().graph_cost, self.whole().acoustic_cost);
           })
      .def("take_unchanged", [](BestPath& self) {
        const BestPath::Prefix unchanged = self.take_unchanged();
        return std::tuple(unchanged.num_frames, unchanged.num_words);
      });
}

std::optional<BackoffLmView> view(const std::optional<PackedLm>& lm) {
  return lm ? std::optional(trusted_view(*lm)) : std::nullopt;
}

const Bindings bindings([](nb::module_& m) {
  nb::class_<Graph>(m, "Graph")
      .def(
          "__init__",
          [](Graph* self, const PackedFst& fst, const InArray<int32_t>& pdfs,
             const InArray<uint8_t>& enters_model, bool look_ahead) {
            const InputLabels inputs{span(pdfs), span(enters_model)};
            without_gil([&] { new (self) Graph(checked_view(fst), inputs, look_ahead); });
          },
          "fst"_a, "pdfs"_a, "enters_model"_a, "look_ahead"_a)
      .def("ranked_words", [](const Graph& self) {
        std::vector<int32_t> words;
        if (self.word_sets()) words = self.word_sets()->words();
        return to_array<int32_t>(std::move(words));
      });

  // The models are viewed in place, so their arrays must stay alive, and not be converted.
  nb::class_<Models>(m, "Models")
      .def(
          "__init__",
          [](Models* self, std::shared_ptr<const Graph> graph, std::optional<PackedLm> lm,
             std::optional<PackedLm> old_lm, std::optional<PackedLm> boost) {
            new (self) Models(std::move(graph), {view(lm), view(old_lm), view(boost)});
          },
          "graph"_a, "lm"_a.none().noconvert(), "old_lm"_a.none().noconvert(),
          "boost"_a.none().noconvert(), nb::keep_alive<1, 3>(), nb::keep_alive<1, 4>(),
          nb::keep_alive<1, 5>());

  bind_best_path(m);
  bind_search<StaticPlace>(m, "Search");
  bind_search<ComposedPlace>(m, "ComposedSearch");
});

}  // namespace
}  // namespace kjuicer
