#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/vector.h>

#include <algorithm>

#include "acoustic/affine.h"
#include "acoustic/program.h"
#include "bindings.h"
#include "search/buffer.h"

namespace kjuicer {
namespace {

using Matrix = nb::ndarray<nb::numpy, float, nb::ndim<2>>;
using Strided = nb::ndarray<const float, nb::ndim<2>, nb::device::cpu>;
using View = std::tuple<std::vector<Program::Place>, size_t, size_t>;
using Term = std::tuple<View, float, std::vector<size_t>, size_t>;

Matrix empty_matrix(size_t rows, size_t columns) {
  float* values = new float[rows * columns];
  prefer_huge_pages(values, rows * columns * sizeof(float));
  nb::capsule owner(values, [](void* p) noexcept { delete[] static_cast<float*>(p); });
  return Matrix(values, {rows, columns}, owner);
}

// A function of a matrix, for the kinds of layer that the core does not have.
class PythonLayer : public Layer {
 public:
  PythonLayer(nb::callable function, size_t outputs) : function_(std::move(function)) {
    num_outputs = outputs;
  }

  bool takes(const std::vector<size_t>& widths) const override { return widths.size() == 1; }

  void apply(Span<Rows> inputs, Target output) const override {
    const nb::gil_scoped_acquire acquire;
    const size_t width = inputs[0].width;
    Matrix argument = empty_matrix(output.count, width);
    for (size_t row = 0; row < output.count; ++row)
      std::copy_n(inputs[0].starts[row], width, argument.data() + row * width);
    const auto result = nb::cast<InArray<float, 2>>(function_(argument));
    if (result.shape(0) != output.count || result.shape(1) != num_outputs)
      throw InputError("the output of a layer does not fit the network");
    for (size_t row = 0; row < output.count; ++row) {
      std::copy_n(result.data() + row * num_outputs, num_outputs,
                  output.values + row * output.stride);
    }
  }

 private:
  nb::callable function_;
};

// Rows may overlap, as those of a convolution do.
Matrix call(const Layer& layer, const std::vector<Strided>& parts) {
  const size_t count = parts.empty() ? 0 : parts[0].shape(0);
  std::vector<const float*> starts;
  starts.reserve(parts.size() * count);
  std::vector<Rows> inputs;
  std::vector<size_t> widths;
  for (const auto& part : parts) {
    if (part.shape(0) != count) throw InputError("the inputs of a layer differ in length");
    if (part.shape(1) > 1 && part.stride(1) != 1) throw InputError("an input's rows have gaps");
    inputs.push_back({starts.data() + starts.size(), widths.emplace_back(part.shape(1))});
    for (size_t row = 0; row < count; ++row)
      starts.push_back(part.data() + int64_t(row) * part.stride(0));
  }
  if (!layer.takes(widths)) throw InputError("the inputs of a layer do not fit its weights");
  Matrix output = empty_matrix(count, layer.num_outputs);
  const Target target{output.data(), count, layer.num_outputs};
  without_gil([&] { layer.apply({inputs.data(), inputs.size()}, target); });
  return output;
}

Program::View view_of(View& view) {
  return {std::move(std::get<0>(view)), std::get<1>(view), std::get<2>(view)};
}

size_t add_layer(Program& program, std::shared_ptr<Layer> layer, std::vector<View> inputs) {
  std::vector<Program::View> views;
  for (View& view : inputs) views.push_back(view_of(view));
  return program.add_layer(std::move(layer), std::move(views));
}

size_t add_sum(Program& program, Program::Shape shape, std::vector<Term> tuples) {
  std::vector<Program::Term> terms;
  for (auto& [view, scale, rows, column] : tuples)
    terms.push_back({view_of(view), scale, std::move(rows), column});
  return program.add_sum(shape, std::move(terms));
}

std::pair<Matrix, Matrix> run(const Program& program, const InArray<float, 2>& features,
                              const std::vector<int64_t>& origins,
                              const InArray<float, 2>& ivectors, const InArray<float, 2>& kept) {
  const auto [rows, columns] = program.output_shape();
  Matrix output = empty_matrix(origins.size() * rows, columns);
  Matrix to_keep = empty_matrix(origins.size(), program.size_to_keep());
  const Program::Arrays arrays{{features.data(), features.size()},
                               {origins.data(), origins.size()},
                               {ivectors.data(), ivectors.size()},
                               {kept.data(), kept.size()},
                               output.data(),
                               to_keep.data()};
  without_gil([&] { program.run(arrays); });
  return {output, to_keep};
}

const Bindings bindings([](nb::module_& m) {
  nb::enum_<Precision>(m, "Precision")
      .value("float32", Precision::kFloat32)
      .value("bfloat16", Precision::kBfloat16)
      .value("int8", Precision::kInt8);
  m.def("has_instruction_for", has_instruction_for, "precision"_a);
  nb::class_<Layer>(m, "Layer").def("__call__", &call, "parts"_a);
  nb::class_<PackedAffine, Layer>(m, "PackedAffine")
      .def(
          "__init__",
          [](PackedAffine* self, const InArray<float, 2>& weights, const InArray<float>& bias,
             const InArray<float>& floor, float bypass_scale, Precision precision) {
            new (self) PackedAffine({weights.data(), weights.size()}, span(bias), span(floor),
                                    bypass_scale, precision);
          },
          "weights"_a, "bias"_a, "floor"_a, "bypass_scale"_a, "precision"_a);
  nb::class_<ColumnScale, Layer>(m, "ColumnScale")
      .def(
          "__init__",
          [](ColumnScale* self, const InArray<float>& scale, const InArray<float>& offset,
             float floor) { new (self) ColumnScale(span(scale), span(offset), floor); },
          "scale"_a, "offset"_a, "floor"_a);
  nb::class_<PythonLayer, Layer>(m, "PythonLayer")
      .def(nb::init<nb::callable, size_t>(), "function"_a, "num_outputs"_a);
  nb::class_<Program>(m, "Program")
      .def(nb::init<std::vector<int64_t>, size_t, size_t, const std::vector<Program::Shape>&>(),
           "input_times"_a, "dim"_a, "ivector_dim"_a, "kept"_a)
      .def("add_layer", &add_layer, "layer"_a, "inputs"_a)
      .def("add_sum", &add_sum, "shape"_a, "terms"_a)
      .def("finish", &Program::finish, "output"_a, "to_keep"_a)
      .def("run", &run, "features"_a, "origins"_a, "ivectors"_a, "kept"_a);
});

}  // namespace
}  // namespace kjuicer
