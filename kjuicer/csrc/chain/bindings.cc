#include "../bindings.h"

#include "chain/numerator.h"

namespace kjuicer {
namespace {

using Values = nb::ndarray<float, nb::ndim<3>, nb::c_contig, nb::device::cpu>;

BatchShape shape_of(const Values& values, const InArray<int32_t>& lengths) {
  if (lengths.size() != values.shape(0)) throw InputError("each sequence needs a length");
  for (int32_t length : span(lengths))
    if (size_t(length) > values.shape(1)) throw InputError("a length is beyond the scores");
  return {span(lengths), values.shape(1), values.shape(2)};
}

const Bindings bindings([](nb::module_& m) {
  m.def(
      "denominator_posteriors",
      [](const InArray<int32_t>& by_target, const InArray<int32_t>& by_source,
         const InArray<float>& initial, float leak, const InArray<int32_t>& lengths,
         Values values) {
        const DenominatorGraph graph{records<DenominatorArc>(by_target),
                                     records<DenominatorArc>(by_source), span(initial), leak};
        const BatchShape shape = shape_of(values, lengths);
        std::vector<double> totals(lengths.size());
        without_gil([&] { denominator_posteriors(graph, shape, values.data(), totals.data()); });
        return to_array<double>(std::move(totals));
      },
      "by_target"_a, "by_source"_a, "initial"_a, "leak"_a, "lengths"_a, "values"_a.noconvert());
  m.def(
      "numerator_posteriors",
      [](const InArray<int32_t>& arcs, const InArray<float>& finals,
         const InArray<int32_t>& lengths, const InArray<float, 3>& scores, Values posteriors) {
        for (size_t axis = 0; axis < 3; ++axis)
          if (scores.shape(axis) != posteriors.shape(axis)) throw InputError("the shapes differ");
        const BatchShape shape = shape_of(posteriors, lengths);
        std::vector<double> totals(lengths.size());
        without_gil([&] {
          numerator_posteriors(records<NumeratorArc>(arcs), span(finals), shape, scores.data(),
                               posteriors.data(), totals.data());
        });
        return to_array<double>(std::move(totals));
      },
      "arcs"_a, "finals"_a, "lengths"_a, "scores"_a, "posteriors"_a.noconvert());
});

}  // namespace
}  // namespace kjuicer
