#include "bindings.h"
#include "features/filterbank.h"
#include "features/pitch.h"
#include "features/products.h"

namespace kjuicer {
namespace {

using Matrix = InArray<float, 2>;

Span<float> flat(const Matrix& matrix) { return {matrix.data(), matrix.size()}; }

const Bindings bindings([](nb::module_& m) {
  nb::class_<Filterbank>(m, "Filterbank")
      .def(
          "__init__",
          [](Filterbank* self, const InArray<float>& window, const Matrix& filters,
             bool remove_dc_offset, float preemphasis, bool raw_energy, bool use_power) {
            new (self) Filterbank(span(window), flat(filters), filters.shape(1),
                                  {remove_dc_offset, preemphasis, raw_energy, use_power});
          },
          "window"_a, "filters"_a, "remove_dc_offset"_a, "preemphasis"_a, "raw_energy"_a,
          "use_power"_a)
      .def(
          "analyze",
          [](const Filterbank& self, const InArray<float>& signal, const InArray<int64_t>& starts) {
            return to_array<float>(
                without_gil([&] { return self.analyze(span(signal), span(starts)); }));
          },
          "signal"_a, "starts"_a);
  m.def(
      "row_products",
      [](const Matrix& rows, const Matrix& matrix) {
        if (rows.shape(1) != matrix.shape(0)) throw InputError("the rows do not fit the matrix");
        return to_array<float>(
            without_gil([&] { return row_products(flat(rows), flat(matrix), rows.shape(1)); }));
      },
      "rows"_a, "matrix"_a);
  m.def(
      "polyphase_filter",
      [](const InArray<float>& signal, const Matrix& weights, size_t period, size_t first_phase,
         int64_t first_start, size_t count) {
        return to_array<float>(without_gil([&] {
          return polyphase_filter(span(signal), flat(weights), weights.shape(1), period,
                                  first_phase, first_start, count);
        }));
      },
      "signal"_a, "weights"_a, "period"_a, "first_phase"_a, "first_start"_a, "count"_a);
  m.def(
      "advance_pitch_paths",
      [](const Matrix& costs, double jump_cost, const InArray<float>& before) {
        std::vector<float> forward(before.data(), before.data() + before.size());
        auto predecessors =
            without_gil([&] { return advance_pitch_paths(flat(costs), jump_cost, forward); });
        return std::make_tuple(to_array<uint16_t>(std::move(predecessors)),
                               to_array<float>(std::move(forward)));
      },
      "costs"_a, "jump_cost"_a, "forward"_a);
});

}  // namespace
}  // namespace kjuicer
