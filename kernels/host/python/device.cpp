// Jobs for a GPU, for gpucodec/_backends/cuda/.

#include "device.h"

#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "../device/decoding.h"
#include "../device/encoding.h"
#include "batches.h"

namespace gpc {
namespace {

using Jobs = std::unique_ptr<BoundJobs>;

Jobs holding(nb::handle arguments) {
  auto jobs = std::make_unique<BoundJobs>();
  jobs->arguments = nb::borrow(arguments);
  return jobs;
}

bool is_on_host(nb::handle array) { return !nb::hasattr(array, "__cuda_array_interface__"); }

Samples samples_in(nb::handle array, const Layer& layer, std::int64_t pictures, Rect rect) {
  const ArrayView view = view_of(array).value();
  const std::array<std::int64_t, 4> shape{pictures, layer.channels, rect.height(), rect.width()};
  if (view.shape != shape || view.item_size != size_of(layer.type))
    throw std::invalid_argument("the samples do not have the layer's shape and dtype");
  Samples samples = samples_of(view[0].planes(0), layer.type, rect);
  samples.strides[0] = view.strides[0];
  return samples;
}

Jobs decode_batch(nb::handle handle, bool on_host) {
  Jobs jobs = holding(handle);
  for (DecodeItem& item : nb::cast<DecodeBatch&>(handle).items)
    jobs->jobs.push_back(decoding_job(item, on_host));
  return jobs;
}

// Whether a kernel on this device can read the item's CuPy array. Python says what is wrong with the others.
bool is_readable(nb::handle arrays, const EncodeItem& item, int device) {
  const int size = size_of(item.in.type);
  const auto is_aligned = [&](std::ptrdiff_t step) { return step % size == 0; };
  if (!is_aligned(reinterpret_cast<std::intptr_t>(item.in.data)) ||
      !std::ranges::all_of(item.in.strides, is_aligned))
    return false;
  const bool listed = PyList_Check(arrays.ptr()) || PyTuple_Check(arrays.ptr());
  return !listed || nb::cast<int>(arrays[item.index].attr("data").attr("device_id")) == device;
}

// `device` is the one that holds the arrays, unless they are on the host.
Jobs encode_batch(nb::handle handle, std::optional<int> device) {
  Jobs jobs = holding(handle);
  EncodeBatch& batch = nb::cast<EncodeBatch&>(handle);
  const bool on_host = !device;
  std::vector<const EncodeItem*> items;
  for (const EncodeItem& item : batch.items)
    if (on_host || is_readable(batch.held[0], item, *device)) items.push_back(&item);
  const nb::gil_scoped_release released;
  for (const EncodeItem* each : items) {
    const EncodeItem& item = *each;
    const auto take = [&batch, &item](Payload&& payload) { batch.finish(item, payload); };
    jobs->jobs.push_back(encoding_job(
        *jobs, {{{&item.page->layer(), item.in, on_host}}, item.entropy, item.byte_budget, take}));
  }
  return jobs;
}

// Each file is (stored payload, parts), and each part is (Window, first substream, the array to fill).
Jobs decode_layers(nb::list files) {
  Jobs jobs = holding(files);
  for (nb::handle file : files) {
    std::vector<WantedPart> wanted;
    for (nb::handle part : file[1]) {
      const Window& window = nb::cast<const Window&>(part[0]);
      wanted.push_back({{&window, nb::cast<std::uint64_t>(part[1])},
                        samples_in(part[2], *window.layer, window.pictures, window.spans[window.level]),
                        is_on_host(part[2])});
    }
    jobs->jobs.push_back(
        decoding_job(jobs->buffers.stored_payload(nb::cast<nb::tuple>(file[0])), std::move(wanted)));
  }
  return jobs;
}

// Each file is (parts, entropy, byte budget), and each part is (Layer, samples) or (bytes, ends).
Jobs encode_layers(nb::list files) {
  Jobs jobs = holding(files);
  for (nb::handle file : files) {
    SourceFile source{
        {},
        Entropy(nb::cast<int>(file[1])),
        nb::cast<std::optional<std::size_t>>(file[2]),
        [&own = jobs->payloads.emplace_back()](Payload&& payload) { own.emplace(std::move(payload)); }};
    for (nb::handle part : file[0]) {
      if (nb::isinstance<Layer>(part[0])) {
        const Layer& layer = nb::cast<const Layer&>(part[0]);
        source.parts.push_back({&layer,
                                samples_in(part[1], layer, layer.pictures, {0, layer.height, 0, layer.width}),
                                is_on_host(part[1])});
      } else {
        source.parts.push_back({.bytes = jobs->buffers.flat<const std::uint8_t>(part[0]),
                                .ends = nb::cast<std::vector<std::size_t>>(part[1])});
      }
    }
    jobs->jobs.push_back(encoding_job(*jobs, std::move(source)));
  }
  return jobs;
}

// For each job, its samples and the bytes that it expects to upload, as int64.
nb::bytes sizes(const BoundJobs& self) {
  std::vector<std::int64_t> all;
  for (const DeviceJob& job : self.jobs) all.insert(all.end(), {job.samples, job.upload});
  return nb::bytes(all.data(), std::span(all).size_bytes());
}

std::vector<std::size_t> damaged(const BoundJobs& self) {
  std::vector<std::size_t> numbers;
  for (std::size_t number = 0; number < self.jobs.size(); ++number)
    if (self.jobs[number].damaged) numbers.push_back(number);
  return numbers;
}

nb::list take_payloads(BoundJobs& self) {
  nb::list payloads;
  for (auto& payload : std::exchange(self.payloads, {})) payloads.append(std::move(payload.value()));
  return payloads;
}

// Python holds every pinned buffer for as long as it uses the work.
template <class T>
std::span<T> pinned(nb::handle array) {
  return Buffer(array, PyBUF_WRITABLE).as<T>();
}

std::unique_ptr<DeviceWork> prepare(BoundJobs& self, std::size_t first, std::size_t end, nb::handle tables,
                                    int threads) {
  auto work = std::make_unique<DeviceWork>(pinned<char>(tables));
  const nb::gil_scoped_release released;
  self.prepare(*work, first, end, threads, poll_signals);
  return work;
}

// Gives each launch as (module, transform, kernel, blocks, records, starts, count).
nb::list write(DeviceWork& work, nb::handle tables, const DeviceWork::Bases& bases) {
  const std::span<char> buffer = pinned<char>(tables);
  const auto& launches = [&]() -> auto& {
    const nb::gil_scoped_release released;
    return work.write(buffer, bases);
  }();
  nb::list result;
  for (const DeviceWork::Launch& launch : launches) {
    const auto& [stage, module, name, transform] = launch.kernel;
    result.append(nb::make_tuple(module, transform, name, launch.starts.back(),
                                 bases[DeviceWork::kTables] + launch.records_offset,
                                 bases[DeviceWork::kTables] + launch.starts_offset, launch.count()));
  }
  return result;
}

void finish(DeviceWork& work, nb::handle results, nb::handle maps, int threads) {
  const Downloads downloads{pinned<char>(results), pinned<Word>(maps)};
  const nb::gil_scoped_release released;
  work.finish(downloads, threads, poll_signals);
}

const Bindings bindings([](nb::module_& m) {
  nb::class_<DeviceWork>(m, "DeviceWork")
      .def("close", &DeviceWork::close)
      .def("write", write)
      .def("finish", finish);
  nb::class_<BoundJobs>(m, "DeviceJobs")
      .def_static("decode_batch", decode_batch)
      .def_static("encode_batch", encode_batch, nb::arg(), nb::arg().none())
      .def_static("decode_layers", decode_layers)
      .def_static("encode_layers", encode_layers)
      .def("sizes", sizes)
      .def("prepare", prepare)
      .def("take_deferred", [](BoundJobs& self) { return self.take_deferred(); })
      .def("damaged", damaged)
      .def("take_payloads", take_payloads);
});

}  // namespace
}  // namespace gpc
