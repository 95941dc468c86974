#include "fst/operations_bindings.h"

#include "fst/operations.h"

namespace kjuicer {
namespace {

template <class... Arguments>
auto wrapped(OwnedFst (*operation)(const FstView&, Arguments...)) {
  return [operation](const PackedFst& fst, Arguments... arguments) {
    return pack(without_gil([&] { return operation(fst_view(fst), arguments...); }));
  };
}

const Bindings bindings([](nb::module_& m) {
  m.def("fst_connect", wrapped(connect), "fst"_a);
  m.def("fst_determinize", wrapped(determinize), "fst"_a, "use_log"_a, "max_states"_a);
  m.def("fst_minimize", wrapped(minimize), "fst"_a);
  m.def("fst_push_weights", wrapped(push_weights), "fst"_a);
  m.def("fst_merge_epsilons", wrapped(merge_epsilons), "fst"_a, "first_erased"_a);
  m.def(
      "fst_compose",
      [](const PackedFst& left, const PackedFst& right) {
        return pack(without_gil([&] { return compose(fst_view(left), fst_view(right)); }));
      },
      "left"_a, "right"_a);
  m.def(
      "fst_is_sorted",
      [](const PackedFst& fst, bool by_output) { return is_sorted(fst_view(fst), by_output); },
      "fst"_a, "by_output"_a);
  m.def(
      "fst_sorted_arcs",
      [](const PackedFst& fst, bool by_output) {
        return to_array<int32_t>(
            without_gil([&] { return sorted_arcs(fst_view(fst), by_output); }));
      },
      "fst"_a, "by_output"_a);
});

}  // namespace
}  // namespace kjuicer
