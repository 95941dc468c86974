#include "fst/bindings.h"

#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/vector.h>

#include "lattice/bindings.h"
#include "lm/bindings.h"
#include "search/graph_builder.h"
#include "search/search.h"

namespace kjuicer {
namespace {

template <bool kComposed>
void bind_search(nb::module_& m, const char* name) {
  using Self = Search<kComposed>;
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

// Hands a Buffer to NumPy without a copy.
template <class T>
OutArray<int32_t> words_of(Buffer<T>&& values) {
  auto* owned = new Buffer<T>(std::move(values));
  nb::capsule owner(owned, [](void* p) noexcept { delete static_cast<Buffer<T>*>(p); });
  return OutArray<int32_t>(owned->data(), {owned->size() * sizeof(T) / sizeof(int32_t)}, owner);
}

// The look-ahead as arrays: the tables of its word sets, and then the set of each arc's source.
std::vector<OutArray<int32_t>> look_ahead_arrays(GraphBuilder& builder) {
  Graph::LookAhead look_ahead = builder.take_look_ahead();
  std::vector<OutArray<int32_t>> arrays;
  if (!look_ahead.word_sets) return arrays;
  for (const Span<int32_t> table : look_ahead.word_sets->tables())
    arrays.push_back(to_array<int32_t>(std::vector(table.begin(), table.end())));
  arrays.push_back(to_array<int32_t>(std::move(look_ahead.source_sets)));
  return arrays;
}

Graph::LookAhead look_ahead_of(const std::vector<InArray<int32_t>>& arrays) {
  WordSets::Tables tables;
  if (arrays.empty()) return {};
  if (arrays.size() != tables.size() + 1) throw InputError("a graph's look-ahead is not whole");
  for (size_t i = 0; i < tables.size(); ++i) tables[i] = span(arrays[i]);
  const Span<int32_t> sets = span(arrays.back());
  return {std::make_shared<WordSets>(tables), {sets.begin(), sets.end()}};
}

void bind_graph(nb::module_& m) {
  nb::class_<Graph>(m, "Graph")
      // From what a builder gave. The arrays are trusted, and all but the look-ahead's are viewed
      // in place.
      .def(
          "__init__",
          [](Graph* self, State start, size_t num_pdfs, const InArray<int32_t>& arcs,
             const InArray<int32_t>& labels, const InArray<int32_t>& finals,
             const std::vector<InArray<int32_t>>& look_ahead) {
            new (self) Graph({start, num_pdfs, records<Arc>(arcs), records<Labels>(labels),
                              records<Final>(finals)},
                             look_ahead_of(look_ahead));
          },
          "start"_a, "num_pdfs"_a, "arcs"_a.noconvert(), "labels"_a.noconvert(),
          "finals"_a.noconvert(), "look_ahead"_a, nb::keep_alive<1, 4>(), nb::keep_alive<1, 5>(),
          nb::keep_alive<1, 6>())
      .def("ranked_words", [](const Graph& self) {
        std::vector<int32_t> words;
        if (self.word_sets()) words = self.word_sets()->words();
        return to_array<int32_t>(std::move(words));
      });
}

FstView unchecked_view(const PackedFst& block) {
  const auto& [start, finals, offsets, arcs] = block;
  return {start, span(finals), span(offsets), records<FstArc>(arcs)};
}

auto convert(GraphBuilder& builder, const PackedFst& block) {
  auto out = without_gil([&] { return builder.convert(unchecked_view(block)); });
  using Arrays = std::optional<std::tuple<OutArray<int32_t>, OutArray<int32_t>>>;
  return out ? Arrays({words_of(std::move(out->arcs)), words_of(std::move(out->labels))})
             : Arrays();
}

auto finish(GraphBuilder& builder) {
  auto out = without_gil([&] { return builder.finish(); });
  using Ending = std::optional<std::tuple<State, size_t, OutArray<int32_t>>>;
  return out ? Ending({out->start, out->num_pdfs, to_array<int32_t>(std::move(out->finals))})
             : Ending();
}

void bind_graph_builder(nb::module_& m) {
  nb::class_<GraphBuilder>(m, "GraphBuilder")
      .def(
          "__init__",
          [](GraphBuilder* self, int64_t start, size_t num_states, const InArray<int32_t>& pdfs,
             const InArray<uint8_t>& enters_model) {
            new (self) GraphBuilder(start, num_states, span(pdfs), span(enters_model));
          },
          "start"_a, "num_states"_a, "pdfs"_a, "enters_model"_a)
      .def(
          "look_ahead",
          [](GraphBuilder& self, const PackedFst& fst, const Graph* base) {
            without_gil([&] { self.look_ahead(checked_view(fst), base); });
          },
          "fst"_a, "base"_a.none())
      .def(
          "count",
          [](GraphBuilder& self, const PackedFst& block) {
            without_gil([&] { self.count(unchecked_view(block)); });
          },
          "block"_a)
      .def(
          "count_const",
          [](GraphBuilder& self, const InArray<int32_t>& states) {
            self.count(records<GraphBuilder::ConstState>(states));
          },
          "states"_a)
      .def_prop_ro("num_arcs", &GraphBuilder::num_arcs)
      .def("take_look_ahead", look_ahead_arrays)
      .def("convert", convert, "block"_a)
      .def("finish", finish);
}

const Bindings bindings([](nb::module_& m) {
  bind_graph(m);
  bind_graph_builder(m);
  // The models are viewed in place, so their arrays must stay alive, and not be converted.
  nb::class_<Models>(m, "Models")
      .def(
          "__init__",
          [](Models* self, std::shared_ptr<const Graph> graph, std::optional<PackedLm> lm,
             std::optional<PackedLm> old_lm, bool looks_ahead_by_unigrams) {
            new (self) Models(std::move(graph), view(lm), view(old_lm), looks_ahead_by_unigrams);
          },
          "graph"_a, "lm"_a.none().noconvert(), "old_lm"_a.none().noconvert(),
          "looks_ahead_by_unigrams"_a, nb::keep_alive<1, 3>(), nb::keep_alive<1, 4>())
      .def(
          "with_boosts",
          [](const Models& self, const PackedLm& boost) {
            return Models(self, trusted_view(boost));
          },
          "boost"_a.noconvert(), nb::keep_alive<0, 1>(), nb::keep_alive<0, 2>());

  bind_best_path(m);
  bind_search<false>(m, "Search");
  bind_search<true>(m, "ComposedSearch");
});

}  // namespace
}  // namespace kjuicer
