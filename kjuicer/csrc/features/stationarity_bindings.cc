#include "bindings.h"
#include "features/stationarity.h"

namespace kjuicer {
namespace {

const Bindings bindings([](nb::module_& m) {
  m.def(
      "choose_windows",
      [](const InArray<float>& signal, const InArray<int64_t>& starts, size_t order,
         double threshold, size_t min_window, size_t max_window, size_t step, size_t right_window,
         bool covariance, bool centered) {
        const WindowSearch search{min_window, max_window, step, right_window, centered};
        return to_array<int32_t>(without_gil([&] {
          return choose_windows(span(signal), span(starts), {order, covariance}, threshold, search);
        }));
      },
      "signal"_a, "starts"_a, "order"_a, "threshold"_a, "min_window"_a, "max_window"_a, "step"_a,
      "right_window"_a, "covariance"_a = false, "centered"_a = false);
  m.def(
      "change_ratios",
      [](const InArray<float>& signal, size_t order, size_t margin, bool covariance) {
        return to_array<double>(
            without_gil([&] { return change_ratios(span(signal), {order, covariance}, margin); }));
      },
      "signal"_a, "order"_a, "margin"_a, "covariance"_a = false);
});

}  // namespace
}  // namespace kjuicer
