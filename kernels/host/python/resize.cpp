// Resizing, for gpucodec/_backends/native.py and gpucodec/_backends/cuda/backend.py.

#include <nanobind/stl/unique_ptr.h>

#include "../device/resize.h"
#include "arrays.h"
#include "device.h"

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

ResizeJob job_of(nb::handle source, nb::handle target, int type, nb::handle rows, nb::handle columns,
                 nb::handle lookup) {
  const ArrayView from = view_of(source).value(), to = view_of(target).value();
  ResizeJob job{from.planes(0),   to.planes(0),  static_cast<int>(to.shape[0]),
                ResizeType(type), axis_of(rows), axis_of(columns)};
  if (!lookup.is_none()) job.lookup = view_of(lookup).value().data, job.lookup_size = to.item_size;
  return job;
}

void resize_array(nb::handle source, nb::handle target, int type, nb::handle rows, nb::handle columns,
                  nb::handle lookup, int threads) {
  const ResizeJob job = job_of(source, target, type, rows, columns, lookup);
  const nb::gil_scoped_release released;
  ThreadPool pool(threads, std::int64_t{job.channels} * job.rows.source_length * job.columns.source_length,
                  poll_signals);
  resize(job, pool);
}

// Each item is (ResizeJob of gpucodec/_backends/resizing.py, type), with arrays on a GPU.
std::unique_ptr<BoundJobs> device_resizes(nb::list items) {
  auto jobs = std::make_unique<BoundJobs>();
  jobs->arguments = items;
  for (nb::handle item : items) {
    const nb::object own = item[0];
    const ResizeJob job = job_of(own[0], own[1], nb::cast<int>(item[1]), own[2], own[3], own[4]);
    const auto weights = static_cast<std::int64_t>(job.rows.table_size() + job.columns.table_size());
    jobs->jobs.push_back({weights, [job](DeviceWork& work, ThreadPool&) { resize_on_device(work, job); },
                          DeviceJob::expected_upload(weights * 4)});
  }
  return jobs;
}

const Bindings bindings([](nb::module_& m) {
  m.def("resize", resize_array, "source"_a, "target"_a, "type"_a, "rows"_a, "columns"_a, "lookup"_a.none(),
        "threads"_a);
  m.def("device_resizes", device_resizes);
});

}  // namespace
}  // namespace gpc
