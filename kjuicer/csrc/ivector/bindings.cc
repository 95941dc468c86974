#include "bindings.h"

#include "ivector/stream.h"

namespace kjuicer {
namespace {

// What the streams of an extractor share. It keeps its arrays and layers alive.
struct Extractor {
  IvectorModel model;
  IvectorFront front;
  InArray<float, 3> linear;
  InArray<float, 2> quadratic;
  nb::object lda, ubm;
};

void make_extractor(Extractor* self, InArray<float, 3> linear, InArray<float, 2> quadratic,
                    nb::object lda, nb::object ubm, size_t left, size_t right,
                    bool estimates_from_normalized, size_t revisable_frames, size_t num_selected,
                    double min_post, double posterior_scale, double max_count, double prior_offset,
                    int solver_steps) {
  const IvectorModel model{linear.shape(0),  linear.shape(1), linear.shape(2), linear.data(),
                           quadratic.data(), num_selected,    min_post,        posterior_scale,
                           max_count,        prior_offset,    solver_steps};
  if (model.dim == 0 || quadratic.size() != model.num_gaussians * model.packed_size())
    throw InputError("the arrays of the i-vector extractor disagree in size");
  const IvectorFront front{&nb::cast<const Layer&>(lda),
                           &nb::cast<const Layer&>(ubm),
                           left,
                           right,
                           estimates_from_normalized,
                           revisable_frames};
  new (self) Extractor{model, front, linear, quadratic, lda, ubm};
}

const Bindings bindings([](nb::module_& m) {
  nb::class_<Extractor>(m, "IvectorTables")
      .def("__init__", &make_extractor, "linear"_a, "quadratic"_a, "lda"_a, "ubm"_a, "left"_a,
           "right"_a, "estimates_from_normalized"_a, "revisable_frames"_a, "num_selected"_a,
           "min_post"_a, "posterior_scale"_a, "max_count"_a, "prior_offset"_a, "solver_steps"_a);
  nb::class_<IvectorStream>(m, "IvectorStream")
      .def(
          "__init__",
          [](IvectorStream* self, const Extractor& tables, const OnlineCmvn& cmvn,
             const InArray<double>& sums) {
            new (self) IvectorStream(tables.model, tables.front, cmvn, span(sums));
          },
          "tables"_a, "cmvn"_a, "sums"_a, nb::keep_alive<1, 2>())
      .def(
          "accept",
          [](IvectorStream& self, const InArray<float, 2>& features, bool is_last) {
            without_gil([&] {
              self.accept(features.data(), features.shape(0), features.shape(1), is_last);
            });
          },
          "features"_a, "is_last"_a)
      .def_prop_ro("num_frames", &IvectorStream::num_frames)
      .def(
          "estimate",
          [](IvectorStream& self, size_t first, const InArray<double>& weights,
             const InArray<int64_t>& ends) {
            return to_array<float>(
                without_gil([&] { return self.estimate(first, span(weights), span(ends)); }));
          },
          "first"_a, "weights"_a, "ends"_a)
      .def("sums",
           [](const IvectorStream& self) { return to_array<double>(std::vector(self.sums())); })
      .def("heard",
           [](const IvectorStream& self) { return to_array<double>(std::vector(self.heard())); });
});

}  // namespace
}  // namespace kjuicer
