#include "acoustic/affine.h"
#include "bindings.h"

namespace kjuicer {
namespace {

using Frames = nb::ndarray<const float, nb::ndim<3>, nb::device::cpu>;  // [batch, times, dim]
using Output = nb::ndarray<nb::numpy, float, nb::ndim<3>>;

Frames frames_of(nb::handle array) {
  Frames frames = nb::cast<Frames>(array);
  return frames.stride(2) == 1 ? frames : Frames(nb::cast<InArray<float, 3>>(array));
}

Rows rows_of(const Frames& frames) {
  Rows rows{{}, frames.shape(2)};
  const int64_t batch = frames.shape(0), times = frames.shape(1);
  rows.starts.reserve(batch * times);
  for (int64_t b = 0; b < batch; ++b) {
    for (int64_t t = 0; t < times; ++t) {
      rows.starts.push_back(frames.data() + b * frames.stride(0) + t * frames.stride(1));
    }
  }
  return rows;
}

Output call(const PackedAffine& layer, nb::args arrays) {
  if (arrays.size() == 0) throw InputError("a layer needs an input");
  std::vector<Frames> held;
  std::vector<Rows> parts;
  for (nb::handle array : arrays) parts.push_back(rows_of(held.emplace_back(frames_of(array))));
  float* values = new float[parts[0].starts.size() * layer.num_outputs];
  nb::capsule owner(values, [](void* p) noexcept { delete[] static_cast<float*>(p); });
  without_gil([&] { layer.apply(parts, values); });
  return Output(values, {held[0].shape(0), held[0].shape(1), layer.num_outputs}, owner);
}

const Bindings bindings([](nb::module_& m) {
  nb::class_<PackedAffine>(m, "PackedAffine")
      .def(
          "__init__",
          [](PackedAffine* self, const InArray<float, 2>& weights, const InArray<float>& bias,
             const InArray<float>& floor, float bypass_scale) {
            new (self) PackedAffine({weights.data(), weights.size()}, span(bias), span(floor),
                                    bypass_scale);
          },
          "weights"_a, "bias"_a, "floor"_a, "bypass_scale"_a)
      .def("__call__", &call,
           nb::sig("def __call__(self, *arrays: object) -> NDArray[numpy.float32]"));
});

}  // namespace
}  // namespace kjuicer
