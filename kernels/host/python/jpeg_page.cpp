// JPEG pages, for gpucodec/_pages/jpeg/.

#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "../device/staging.h"
#include "../file.h"
#include "../jpeg_page/page.h"
#include "arrays.h"
#include "device.h"

namespace gpc::jpeg_page {
namespace {

// `packed` is a page as the file's header has it.
JpegPage page_from(nb::handle packed) {
  const Buffer buffer(packed, PyBUF_SIMPLE);
  FieldReader reader(buffer.as<const std::uint8_t>());
  const PageHeader header = read_array_fields(reader);
  const int coding = reader.byte();
  return JpegPage(header, coding, reader);
}

std::vector<std::span<std::int16_t>> blocks_of(const JpegPage& page, nb::handle arrays, Buffers& buffers) {
  std::vector<std::span<std::int16_t>> blocks;
  for (nb::handle array : arrays) blocks.push_back(buffers.flat<std::int16_t>(array));
  if (std::ssize(blocks) != page.header.channels)
    throw std::invalid_argument("each component needs one array");
  return blocks;
}

// Each item is (packed page, each component's blocks). Gives None if some block is out of range.
std::optional<Payload> encode(nb::list items, int entropy, int threads) {
  Buffers buffers;
  std::deque<JpegPage> pages;
  std::vector<std::vector<std::span<std::int16_t>>> blocks;
  std::int64_t work = 0;
  for (nb::handle item : items) {
    const JpegPage& page = pages.emplace_back(page_from(item[0]));
    blocks.push_back(blocks_of(page, item[1], buffers));
    work += page.header.pixels() * page.header.channels;
  }
  const nb::gil_scoped_release released;
  ThreadPool pool(threads, work, poll_signals);
  NewMaps maps;
  for (std::size_t i = 0; i < pages.size(); ++i)
    if (!pages[i].split(blocks[i], maps, pool)) return std::nullopt;
  Payload payload;
  for (LayerMaps& layer : maps.layers) payload.add(layer, Entropy(entropy));
  payload.code(std::nullopt, pool);
  return payload;
}

void decode_blocks(nb::tuple from, nb::handle packed, std::uint64_t first_substream, nb::list arrays,
                   int threads) {
  Buffers buffers;
  const StoredPayload stored = buffers.stored_payload(from);
  const JpegPage page = page_from(packed);
  const auto blocks = blocks_of(page, arrays, buffers);
  const nb::gil_scoped_release released;
  ThreadPool pool(threads, page.header.pixels() * page.header.channels, poll_signals);
  page.join(stored, first_substream, blocks, pool);
}

// A PixelJob of gpucodec/_pages/jpeg/decoding.py: a stored payload, and (packed page, first substream,
// reduce, rect, the array to fill).
struct PixelRequest {
  PixelRequest(nb::tuple from, nb::handle job, Buffers& buffers)
      : stored(buffers.stored_payload(from)),
        page(page_from(job[0])),
        first_substream(nb::cast<std::uint64_t>(job[1])),
        reduce(nb::cast<int>(job[2])) {
    const auto [y0, y1, x0, x1] = nb::cast<std::array<int, 4>>(job[3]);
    const ArrayView view = view_of(job[4]).value();
    const std::array<std::int64_t, 4> shape{page.header.channels, y1 - y0, x1 - x0};
    if (view.shape != shape || view.item_size != 1)
      throw std::invalid_argument("the samples do not have the selection's shape and dtype");
    out = samples_of(view.planes(0), Type::kUint8, {y0, y1, x0, x1});
    samples = shape[0] * shape[1] * shape[2];
  }

  std::int64_t work() const { return std::max<std::int64_t>(samples, stored.sealed.available() / 8); }

  StoredPayload stored;
  JpegPage page;
  std::uint64_t first_substream;
  int reduce;
  Samples out;
  std::int64_t samples;
};

void decode_pixels(nb::tuple stored, nb::tuple job, int threads) {
  Buffers buffers;
  const PixelRequest request(stored, job, buffers);
  const nb::gil_scoped_release released;
  ThreadPool pool(threads, request.work(), poll_signals);
  request.page.decode(request.stored, request.first_substream, request.reduce, request.out, pool);
}

// Each item is (stored payload, job, whether its array is on the host).
std::unique_ptr<BoundJobs> device_jobs(nb::list items) {
  auto jobs = std::make_unique<BoundJobs>();
  jobs->arguments = items;
  for (nb::handle item : items) {
    const auto request = std::make_shared<PixelRequest>(nb::cast<nb::tuple>(item[0]), item[1], jobs->buffers);
    const auto add = [request, on_host = nb::cast<bool>(item[2])](DeviceWork& work, ThreadPool& pool) {
      const auto& [stored, page, first_substream, reduce, out, samples] = *request;
      const PageMaps maps(page.layout, stored, first_substream, reduce, out.rect, pool);
      page.launch_kernels(work, maps, on_host ? download_samples(work, out, 1, page.header.channels) : out);
    };
    jobs->jobs.push_back({request->work(), add, DeviceJob::expected_upload(request->samples)});
  }
  return jobs;
}

const Bindings bindings([](nb::module_& m) {
  m.def("jpeg_dc_layer", [](int rows, int columns, int levels, const std::vector<Shifts>& shifts) {
    return dc_layer(rows, columns, levels, shifts);
  });
  m.def("jpeg_ac_layer", [](int rows, int columns, int tile_log2, const std::vector<Shifts>& shifts) {
    return ac_layer(rows, columns, tile_log2, shifts);
  });
  m.def("encode_jpeg_pages", encode);
  m.def("decode_jpeg_blocks", decode_blocks);
  m.def("decode_jpeg_pixels", decode_pixels);
  m.def("jpeg_device_jobs", device_jobs);
});

}  // namespace
}  // namespace gpc::jpeg_page
