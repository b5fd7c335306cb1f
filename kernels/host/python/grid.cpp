// The passes over a grid page's samples, for gpucodec/_pages/grid/passes/native.py.

#include <nanobind/ndarray.h>

#include "../grid/passes.h"
#include "../memory.h"
#include "bindings.h"

namespace gpc {
namespace {

using grid::i64, grid::u64;

template <class Job>
void define(nb::module_& module, const char* name, void (*pass)(std::span<const Job>, u64*, ThreadPool&),
            std::size_t words) {
  module.def(name, [=](nb::handle records, nb::handle results, int threads) {
    Buffers buffers;
    const std::span bytes = buffers.flat<const char>(records);
    const std::span jobs(reinterpret_cast<const Job*>(bytes.data()), nb::len(records));
    const std::span out = buffers.flat<u64>(results);
    if (bytes.size() != jobs.size_bytes() || out.size() != jobs.size() * words)
      throw std::invalid_argument("records.py and grid_jobs.cuh disagree");
    std::int64_t samples = 0;
    for (const Job& job : jobs) {
      const i64* shape = job.samples.shape;
      samples += shape[0] * shape[1] * shape[2] * shape[3];
    }
    const nb::gil_scoped_release released;
    ThreadPool pool(threads, samples, poll_signals);
    pass(jobs, out.data(), pool);
  });
}

// Uninitialised bytes, which are recycled when the array and its views are gone.
nb::ndarray<nb::numpy, std::uint8_t> scratch(std::size_t size) {
  auto memory = std::make_unique<Scratch>(size);
  const nb::capsule owner(memory.get(), [](void* held) noexcept { delete static_cast<Scratch*>(held); });
  return {memory.release()->data(), {size}, owner};
}

const Bindings bindings([](nb::module_& parent) {
  using namespace grid;
  nb::module_ module = parent.def_submodule("grid");
  module.def("scratch", scratch);
  define(module, "scan", scan, ScanJob::kWords);
  define(module, "tally", tally, TallyJob::kWords);
  define(module, "squared_errors", squared_errors, ErrorJob::kWords);
  define(module, "split", split, SplitJob::kWords);
  define(module, "join", join, 0);
  define(module, "find_edges", find_edges, EdgeJob::kWords);
  define(module, "sum_edges", sum_edges, 0);
  define(module, "fill_holes", fill_holes, 0);
  define(module, "reduce_boxes", reduce_boxes, 0);
});

}  // namespace
}  // namespace gpc
