#include "acoustic/gmm.h"
#include "bindings.h"

namespace kjuicer {
namespace {

using Output = nb::ndarray<float, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

const Bindings bindings([](nb::module_& m) {
  nb::class_<GmmScorer>(m, "GmmScorer")
      .def(
          "__init__",
          [](GmmScorer* self, const InArray<float, 2>& table, const InArray<int64_t>& offsets) {
            new (self) GmmScorer({table.data(), table.size()}, span(offsets), table.shape(1) / 2);
          },
          "table"_a, "offsets"_a)
      .def(
          "score",
          [](const GmmScorer& self, const InArray<float, 2>& features, const Output& scores) {
            const size_t frames = features.shape(0);
            if (features.shape(1) != self.dim() || scores.shape(0) != frames ||
                scores.shape(1) != self.num_pdfs())
              throw InputError("the features or the scores do not fit the GMMs");
            without_gil([&] { self.score(features.data(), frames, scores.data()); });
          },
          "features"_a, "scores"_a.noconvert());
});

}  // namespace
}  // namespace kjuicer
