#include "fst/bindings.h"

#include "train/forced.h"

namespace kjuicer {
namespace {

auto align(const PackedFst& graph, const InArray<int32_t>& pdfs, const InArray<float>& costs,
           FrameScores& scores, const std::tuple<float, float, size_t, bool>& settings) {
  const auto [beam, acoustic_scale, min_active, want_posteriors] = settings;
  const ForcedOptions options{beam, acoustic_scale, min_active, want_posteriors};
  ForcedResult result = without_gil(
      [&] { return force_align(checked_view(graph), span(pdfs), span(costs), scores, options); });
  return std::make_tuple(result.cost, to_array<int32_t>(std::move(result.alignment)),
                         to_array<int32_t>(std::move(result.frames)),
                         to_array<int32_t>(std::move(result.labels)),
                         to_array<float>(std::move(result.weights)));
}

const Bindings bindings([](nb::module_& m) {
  m.def(
      "align_scores",
      [](const InArray<float, 2>& matrix, const PackedFst& graph, const InArray<int32_t>& pdfs,
         const InArray<float>& costs, const std::tuple<float, float, size_t, bool>& settings) {
        MatrixScores scores(matrix.data(), matrix.shape(0), matrix.shape(1));
        return align(graph, pdfs, costs, scores, settings);
      },
      "scores"_a, "graph"_a, "pdfs"_a, "costs"_a, "settings"_a);
  m.def(
      "align_features",
      [](const InArray<float, 2>& table, const InArray<int64_t>& offsets,
         const InArray<float, 2>& features, const PackedFst& graph, const InArray<int32_t>& pdfs,
         const InArray<float>& costs, const std::tuple<float, float, size_t, bool>& settings) {
        const size_t dim = features.shape(1);
        if (table.shape(1) != 2 * dim + 1) {
          throw InputError("the features have dimension " + std::to_string(dim) +
                           ", but the model takes " + std::to_string(table.shape(1) / 2));
        }
        GmmScores scores({table.data(), table.size()}, span(offsets),
                         {features.data(), features.size()}, dim);
        return align(graph, pdfs, costs, scores, settings);
      },
      "table"_a, "offsets"_a, "features"_a, "graph"_a, "pdfs"_a, "costs"_a, "settings"_a);
});

}  // namespace
}  // namespace kjuicer
