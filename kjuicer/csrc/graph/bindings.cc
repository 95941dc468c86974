#include "fst/operations_bindings.h"
#include "graph/expansion.h"

namespace kjuicer {
namespace {

auto bound_context(const PackedFst& fst, size_t width, size_t central,
                   const InArray<uint8_t>& is_disambig) {
  InContext result = without_gil(
      [&] { return compose_context(fst_view(fst), width, central, span(is_disambig)); });
  return std::tuple(pack(std::move(result.fst)), to_array<int32_t>(std::move(result.windows)));
}

auto bound_self_loops(const PackedFst& fst, const InArray<int32_t>& loops, size_t slack) {
  return pack(
      without_gil([&] { return add_self_loops(fst_view(fst), records<SelfLoop>(loops), slack); }));
}

const Bindings bindings([](nb::module_& m) {
  m.def("compose_context", bound_context, "fst"_a, "width"_a, "central"_a, "is_disambig"_a);
  m.def("add_self_loops", bound_self_loops, "fst"_a, "loops"_a, "slack"_a);
});

}  // namespace
}  // namespace kjuicer
