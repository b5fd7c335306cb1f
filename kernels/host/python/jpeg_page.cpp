// JPEG pages, for gpucodec/_pages/jpeg/.

#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/vector.h>

#include "../file.h"
#include "../jpeg_page/page.h"
#include "bindings.h"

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

// `array` is [channel, row, column], with any strides.
void decode_pixels(nb::tuple from, nb::handle packed, std::uint64_t first_substream, int reduce,
                   std::array<int, 4> edges, nb::handle array, int threads) {
  Buffers buffers;
  const StoredPayload stored = buffers.stored_payload(from);
  const JpegPage page = page_from(packed);
  const Rect rect{edges[0], edges[1], edges[2], edges[3]};
  const Buffer buffer(array, PyBUF_STRIDES | PyBUF_WRITABLE);
  const Py_buffer& view = buffer.view;
  const Py_ssize_t shape[] = {page.header.channels, rect.height(), rect.width()};
  if (view.ndim != 3 || view.itemsize != 1 || !std::equal(shape, shape + 3, view.shape))
    throw std::invalid_argument("the samples do not have the selection's shape and dtype");
  Samples out{};
  out.data = static_cast<char*>(view.buf), out.rect = rect;
  out.strides = {0, view.strides[0], view.strides[1], view.strides[2]};
  const nb::gil_scoped_release released;
  ThreadPool pool(threads, view.len, poll_signals);
  page.decode(stored, first_substream, reduce, out, pool);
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
});

}  // namespace
}  // namespace gpc::jpeg_page
