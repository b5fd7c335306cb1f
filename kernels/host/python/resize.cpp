// Resizing, for gpucodec/_backends/native.py and gpucodec/_backends/cuda/resize.py.

#include "batches.h"

namespace gpc {
namespace {

// The fields have the names of gpucodec/_backends/resizing.py's Axis.
ResizeAxis axis_of(nb::handle axis) {
  return {.start = nb::cast<double>(axis.attr("start")),
          .step = nb::cast<double>(axis.attr("step")),
          .source_length = nb::cast<int>(axis.attr("source_length")),
          .length = nb::cast<int>(axis.attr("length")),
          .nearest = nb::cast<bool>(axis.attr("nearest"))};
}

void resize_array(nb::handle source, nb::handle target, int type, nb::handle rows, nb::handle columns,
                  nb::handle lookup, int threads) {
  const ArrayView from = view_of(source).value(), to = view_of(target).value();
  ResizeJob job{from.planes(0),   to.planes(0),  static_cast<int>(to.shape[0]),
                ResizeType(type), axis_of(rows), axis_of(columns)};
  if (!lookup.is_none()) job.lookup = view_of(lookup).value().data, job.lookup_size = to.item_size;
  const nb::gil_scoped_release released;
  ThreadPool pool(threads, from.shape[0] * from.shape[1] * from.shape[2], poll_signals);
  resize(job, pool);
}

// Gives each item that is to be resized its place in a GPU's memory from `address` on. Gives the bytes used.
std::size_t stage(DecodeBatch& batch, std::uintptr_t address) {
  std::size_t used = 0;
  for (DecodeItem& item : batch.items) {
    if (!item.resize) continue;
    item.stage(reinterpret_cast<char*>(address + used));
    used += (item.staged_bytes() + 255) / 256 * 256;
  }
  return used;
}

// The records and the tables of kernels/cuda/resize.cu, for the items that were decoded to their places.
nb::tuple device_jobs(const DecodeBatch& batch) {
  std::vector<std::int64_t> records;
  std::vector<const ResizeAxis*> axes;
  std::int64_t entries = 0;
  for (const DecodeItem& item : batch.items) {
    if (!item.resize || !item.done) continue;
    const ResizeJob& job = *item.resize;
    for (const Planes& planes : {job.source, job.target}) {
      records.push_back(reinterpret_cast<std::intptr_t>(planes.data));
      records.insert(records.end(), planes.strides.begin(), planes.strides.end());
    }
    for (const ResizeAxis* axis : {&job.rows, &job.columns}) {
      records.insert(records.end(), {entries, axis->taps(), axis->length});
      entries += axes.emplace_back(axis)->table_size();
    }
    records.insert(records.end(), {job.channels, static_cast<int>(job.type),
                                   reinterpret_cast<std::intptr_t>(job.lookup), job.lookup_size});
  }
  const auto [tables, data] = new_bytes(entries * sizeof(std::int32_t));
  {
    auto* next = reinterpret_cast<std::int32_t*>(data);
    const nb::gil_scoped_release released;
    for (const ResizeAxis* axis : axes) axis->write_table(std::exchange(next, next + axis->table_size()));
  }
  return nb::make_tuple(nb::bytes(records.data(), records.size() * sizeof(std::int64_t)), tables);
}

const Bindings bindings([](nb::module_& m) {
  m.def("resize", resize_array, "source"_a, "target"_a, "type"_a, "rows"_a, "columns"_a, "lookup"_a.none(),
        "threads"_a);
  m.def("stage_resizes", stage);
  m.def("device_resizes", device_jobs);
});

}  // namespace
}  // namespace gpc
