#include "bindings.h"

namespace kjuicer {

std::vector<Bindings::Function>& Bindings::all() {
  static std::vector<Function> functions;
  return functions;
}

void check_interrupt() {
  nb::gil_scoped_acquire acquire;
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
  // Only the main thread gets signals. It passes them on to its workers by this function.
  nb::module_::import_("kjuicer.workers").attr("check_stopped")();
}

}  // namespace kjuicer

NB_MODULE(_core, module) {
  namespace nb = nanobind;
  nb::set_leak_warnings(false);  // Worker threads may still hold objects at exit.
  nb::register_exception_translator([](const std::exception_ptr& thrown, void*) {
    try {
      std::rethrow_exception(thrown);
    } catch (const kjuicer::InputError& error) {
      nb::object type = nb::module_::import_("kjuicer.errors").attr("KjuicerError");
      PyErr_SetString(type.ptr(), error.what());
    }
  });
  for (auto bind : kjuicer::Bindings::all()) bind(module);
}
