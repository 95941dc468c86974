#include "bindings.h"
#include "simd.h"

namespace kjuicer {
namespace {

const Bindings bindings([](nb::module_& m) {
  nb::enum_<Simd>(m, "Simd")
      .value("plain", Simd::kPlain)
      .value("avx2", Simd::kAvx2)
      .value("avx512", Simd::kAvx512);
  m.def("best_simd", &best_simd);
  m.def("simd", &simd);
  m.def("use_simd", &use_simd, "level"_a);
});

}  // namespace
}  // namespace kjuicer
