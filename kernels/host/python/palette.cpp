// The palette coder, for gpucodec/_pages/palette/page.py and look.py.

#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/vector.h>

#include "../palette/page.h"
#include "../palette/table.h"
#include "bindings.h"

namespace gpc {
namespace {

using palette::Pixels;

// The buffer is [picture, channel, row, column], and is not empty.
Pixels pixels_of(const Buffer& buffer, char kind) {
  const Py_buffer& view = buffer.view;
  if (view.ndim != 4 || !view.len) throw std::invalid_argument("the pixels need four axes, none empty");
  const Py_ssize_t *shape = view.shape, *strides = view.strides;
  return {static_cast<std::uint8_t*>(view.buf),
          {kind, static_cast<int>(view.itemsize), static_cast<int>(shape[1])},
          {strides[0], strides[1], strides[2], strides[3]},
          shape[0],
          static_cast<int>(shape[2]),
          static_cast<int>(shape[3])};
}

const std::uint8_t* first_pixel_of(const nb::bytes& bytes, const Pixels& pixels) {
  if (bytes.size() != pixels.type.size()) throw std::invalid_argument("the first pixel has the wrong size");
  return static_cast<const std::uint8_t*>(bytes.data());
}

// Gives each substream's bytes and ends, or None if a tile has too many values.
std::optional<nb::list> encode(nb::handle samples, char kind, nb::bytes first, int threads) try {
  const Buffer buffer(samples, PyBUF_STRIDES);
  const Pixels pixels = pixels_of(buffer, kind);
  const std::uint8_t* first_pixel = first_pixel_of(first, pixels);
  const auto coded = [&] {
    const nb::gil_scoped_release released;
    ThreadPool pool(threads, buffer.view.len, poll_signals);
    return palette::encode_page(pixels, first_pixel, pool);
  }();
  nb::list results;
  for (const auto& [bytes, ends] : coded)
    results.append(nb::make_tuple(nb::bytes(bytes.data(), bytes.size()), ends));
  return results;
} catch (const palette::TooManyValues&) {
  return std::nullopt;
}

// `size` is the page's pictures, rows and columns, and `start` the first of each that `out` holds.
void decode(nb::tuple from, std::uint64_t first_substream, std::array<std::int64_t, 3> size, char kind,
            nb::bytes first, int reduce, std::array<std::int64_t, 3> start, nb::handle out, int threads) {
  Buffers buffers;
  const StoredPayload stored = buffers.stored_payload(from);
  const Buffer buffer(out, PyBUF_STRIDES | PyBUF_WRITABLE);
  const Pixels pixels = pixels_of(buffer, kind);
  const std::uint8_t* first_pixel = first_pixel_of(first, pixels);
  const palette::Tiling tiling(size[0], static_cast<int>(size[1]), static_cast<int>(size[2]));
  const palette::PageRequest request{first_substream, reduce, start[0], static_cast<int>(start[1]),
                                     static_cast<int>(start[2])};
  const nb::gil_scoped_release released;
  ThreadPool pool(threads, buffer.view.len, poll_signals);
  palette::decode_page(stored, tiling, {pixels.type, first_pixel}, request, pixels, pool);
}

nb::tuple look(nb::handle samples) {
  const Buffer buffer(samples, PyBUF_STRIDES);
  const auto [pixels, repeats, distinct, gray] = palette::look_at(pixels_of(buffer, 'u'));
  return nb::make_tuple(nb::bytes(pixels.data(), pixels.size()), repeats, distinct, gray);
}

const Bindings bindings([](nb::module_& m) {
  m.def("encode_palette", encode);
  m.def("decode_palette", decode);
  m.def("look_at", look);
});

}  // namespace
}  // namespace gpc
