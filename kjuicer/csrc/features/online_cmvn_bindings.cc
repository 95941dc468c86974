#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include "bindings.h"
#include "features/online_cmvn.h"

namespace kjuicer {
namespace {

void make(OnlineCmvn* self, const InArray<uint8_t>& is_normalized, bool has_variances,
          size_t window, const std::vector<std::pair<InArray<double>, double>>& pairs) {
  std::vector<OnlineCmvn::Filler> fillers;
  for (const auto& [stats, most] : pairs)
    fillers.push_back({{span(stats).begin(), span(stats).end()}, most});
  const Span<uint8_t> flags = span(is_normalized);
  new (self) OnlineCmvn({flags.begin(), flags.end()}, has_variances, window, std::move(fillers));
}

OutArray<float> normalize(OnlineCmvn& cmvn, const InArray<float, 2>& frames) {
  if (frames.shape(1) != cmvn.dim()) throw InputError("the features have another dimension");
  std::vector<float> result(frames.size());
  for (size_t i = 0; i < result.size(); i += cmvn.dim())
    cmvn.normalize(frames.data() + i, &result[i]);
  return to_array<float>(std::move(result));
}

const Bindings bindings([](nb::module_& m) {
  nb::class_<OnlineCmvn>(m, "OnlineCmvn")
      .def("__init__", &make, "is_normalized"_a, "has_variances"_a, "window"_a, "fillers"_a)
      .def("normalize", &normalize, "frames"_a);
});

}  // namespace
}  // namespace kjuicer
