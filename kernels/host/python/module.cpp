// The Python module itself: its errors, its instruction set, and the names that the other files add.

#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "../kernels.h"
#include "bindings.h"

namespace gpc {
namespace {

nb::handle cancel_check;  // raises if this thread's work is no longer wanted

std::vector<void (*)(nb::module_&)>& all_bindings() {
  static std::vector<void (*)(nb::module_&)> all;
  return all;
}

}  // namespace

Bindings::Bindings(void (*define)(nb::module_&)) { all_bindings().push_back(define); }

void poll_signals() {
  const nb::gil_scoped_acquire gil;
  if (PyErr_CheckSignals()) throw nb::python_error();
  if (cancel_check) cancel_check();
}

std::pair<nb::bytes, std::uint8_t*> new_bytes(std::size_t size) {
  PyObject* bytes = PyBytes_FromStringAndSize(nullptr, static_cast<Py_ssize_t>(size));
  if (!bytes) throw nb::python_error();
  auto* data = reinterpret_cast<std::uint8_t*>(PyBytes_AsString(bytes));
  prefer_huge_pages(data, size);
  return {nb::steal<nb::bytes>(bytes), data};
}

}  // namespace gpc

NB_MODULE(_native, m) {
  using namespace gpc;
  nb::set_leak_warnings(false);  // Python's caches hold layers until it exits
  nb::exception<Damaged> damaged(m, "Damaged");
  nb::exception<BadChecksum>(m, "BadChecksum", damaged);
  nb::exception<PlanesMissing>(m, "PlanesMissing");

  m.def("set_cancel_check", [](nb::object check) { cancel_check = check.release(); });
  m.def("instruction_set", [] { return kernels().name; });
  m.def("use_instruction_set", use_kernels);
  m.def("instruction_sets", [] {
    std::vector<std::string> names;
    for (const Kernels& each : supported_kernels()) names.emplace_back(each.name);
    return names;
  });
  for (const auto define : all_bindings()) define(m);
}
