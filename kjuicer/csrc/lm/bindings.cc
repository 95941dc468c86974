#include "lm/bindings.h"

namespace kjuicer {
namespace {

auto relabel_packed(const PackedLm& lm, const InArray<int32_t>& new_words) {
  return pack(without_gil([&] { return relabel(trusted_view(lm), span(new_words)); }));
}

auto step_packed(const PackedLm& packed, int32_t state, int32_t word) {
  const BackoffLmView lm = trusted_view(packed);
  if (size_t(state) >= lm.num_states())
    throw InputError("the language model has no state " + std::to_string(state));
  const LmStep step = lm.step(state, word);
  return std::tuple(step.cost, step.next);
}

const Bindings bindings([](nb::module_& m) {
  m.def("check_lm", [](const PackedLm& lm) { checked_view(lm); }, "lm"_a);
  m.def("relabel_lm", relabel_packed, "lm"_a, "new_words"_a);
  m.def("lm_step", step_packed, "lm"_a, "state"_a, "word"_a);
});

}  // namespace
}  // namespace kjuicer
