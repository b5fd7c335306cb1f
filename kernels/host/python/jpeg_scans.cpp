// The bindings of the reader and the writer of JPEG scans. gpucodec/_jpeg/scans/ calls them.

#include "../huffman/scan.h"
#include "bindings.h"

namespace gpc {
namespace {

using namespace huffman;

// `from` is a Scan of gpucodec/_jpeg/layout.py, and `arrays` has the blocks of each of the frame's
// components.
Scan scan_of(nb::handle from, nb::sequence tables, nb::sequence arrays, std::deque<Buffer>& held, int flags) {
  const auto number = [](nb::handle object, const char* name) { return nb::cast<int>(object.attr(name)); };
  Scan scan{.components = {},
            .progressive = nb::cast<bool>(from.attr("progressive")),
            .first = number(from, "first"),
            .last = number(from, "last"),
            .shift = number(from, "shift"),
            .refines = nb::cast<bool>(from.attr("refines")),
            .restart_interval = number(from, "restart_interval"),
            .tables = {}};
  for (int slot = 0; slot < kTables; ++slot) {
    const Buffer table(tables[slot], PyBUF_SIMPLE);
    const auto bytes = table.as<const std::uint8_t>();
    scan.tables[slot].assign(bytes.begin(), bytes.end());
  }
  for (const nb::handle c : from.attr("components")) {
    const Py_buffer& view = held.emplace_back(arrays[number(c, "index")], flags | PyBUF_C_CONTIGUOUS).view;
    if (view.ndim != 3 || view.itemsize != 2 || view.shape[2] != 64)
      throw std::invalid_argument("the coefficients are not blocks of 64 int16 values");
    scan.components.push_back({static_cast<std::int16_t*>(view.buf), static_cast<int>(view.shape[0]),
                               static_cast<int>(view.shape[1]), number(c, "vertical"),
                               number(c, "horizontal"), number(c, "dc_table"), number(c, "ac_table")});
  }
  return scan;
}

nb::bytes bytes_of(const Bytes& bytes) { return nb::bytes(bytes.data(), bytes.size()); }

nb::list list_of(const Tables& tables) {
  nb::list list;
  for (const Bytes& table : tables) list.append(bytes_of(table));
  return list;
}

template <auto kFunction>
auto call_without_gil(nb::handle from, nb::sequence tables, nb::sequence arrays, nb::handle bytes,
                      int flags) {
  std::deque<Buffer> held;
  const Scan scan = scan_of(from, tables, arrays, held, flags);
  const Buffer input(bytes, PyBUF_SIMPLE);
  const nb::gil_scoped_release released;
  return kFunction(scan, input.as<const std::uint8_t>());
}

const Bindings bindings([](nb::module_& m) {
  m.def("read_jpeg_scan", [](nb::handle scan, nb::sequence tables, nb::sequence arrays, nb::handle data) {
    const ReadScan read = call_without_gil<read_scan>(scan, tables, arrays, data, PyBUF_WRITABLE);
    return nb::make_tuple(read.size, bytes_of(read.notes), list_of(read.derivable));
  });
  m.def("write_jpeg_scan", [](nb::handle scan, nb::sequence tables, nb::sequence arrays, nb::handle notes) {
    const WrittenScan written = call_without_gil<write_scan>(scan, tables, arrays, notes, 0);
    return nb::make_tuple(bytes_of(written.data), list_of(written.tables));
  });
});

}  // namespace
}  // namespace gpc
