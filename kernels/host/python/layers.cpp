// Coding and decoding layers, for gpucodec/_coders/native.py and gpucodec/_backends/native.py.

#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cstring>

#include "../map_tables.h"
#include "../pyramid.h"
#include "bindings.h"

namespace gpc {
namespace {

std::int64_t samples_in(const Layer& layer) {
  return layer.pictures * layer.channels * layer.height * layer.width;
}

// A file's layers and precoded substreams, in the order of their substreams.
class FileParts {
 public:
  // Each item is (Layer, samples), or (Layer, top, low, offset, words, marks), or (bytes, ends).
  explicit FileParts(nb::list items) {
    for (nb::handle item : items) {
      Entry& entry = entries_.emplace_back();
      if (!nb::isinstance<Layer>(item[0])) {
        entry.bytes = buffers_.flat<const std::uint8_t>(item[0]);
        entry.ends = nb::cast<std::vector<std::size_t>>(item[1]);
        continue;
      }
      const Layer& layer = nb::cast<const Layer&>(item[0]);
      LayerMaps& maps = entry.maps.emplace(layer, 0, layer.pictures);
      work_ += samples_in(layer);
      if (nb::len(item) == 2) {
        entry.samples = buffers_.samples(item[1], layer, 0, layer.pictures, {0, layer.height, 0, layer.width},
                                         PyBUF_STRIDES);
        continue;
      }
      import_maps({buffers_.flat<std::uint8_t>(item[1]),
                   buffers_.flat<std::uint8_t>(item[2]),
                   {},
                   buffers_.flat<std::int64_t>(item[3]),
                   buffers_.flat<Word>(item[4])},
                  maps);
      maps.marks = nb::cast<std::vector<std::uint64_t>>(item[5]);
      if (!maps.marks.empty()) maps.marks.resize(layer.substreams());
    }
  }

  Payload encode(Entropy entropy, std::optional<std::size_t> byte_budget, int threads) {
    ThreadPool pool(threads, work_, poll_signals);
    std::vector<Scratch> memory;
    Payload payload;
    for (Entry& entry : entries_) {
      if (entry.samples) memory.push_back(analyse_layer(*entry.samples, *entry.maps, pool));
      if (entry.maps)
        payload.add(*entry.maps, entropy);
      else
        payload.add_precoded(entry.bytes, entry.ends);
    }
    payload.code(byte_budget, pool);
    return payload;
  }

 private:
  struct Entry {
    std::optional<LayerMaps> maps;
    std::optional<Samples> samples;
    std::span<const std::uint8_t> bytes;
    std::vector<std::size_t> ends;
  };

  Buffers buffers_;
  std::deque<Entry> entries_;
  std::int64_t work_ = 0;
};

Payload encode(nb::list items, int entropy, std::optional<std::size_t> byte_budget, int threads) {
  FileParts parts(items);
  const nb::gil_scoped_release released;
  return parts.encode(Entropy(entropy), byte_budget, threads);
}

nb::bytes seal(const Payload& payload, nb::bytes header, nb::bytes tail) {
  const std::size_t sealed = sealed_size(payload.length());
  auto [bytes, data] = new_bytes(header.size() + sealed + tail.size());
  std::memcpy(data, header.data(), header.size());
  std::memcpy(data + header.size() + sealed, tail.data(), tail.size());
  data += header.size();
  std::optional<nb::gil_scoped_release> released;
  if (sealed > 1 << 16) released.emplace();
  payload.seal(data);
  released.reset();
  return bytes;
}

// What a call wants of a file. Each item of `wanted` starts with (Window, first substream).
struct Request {
  Buffers buffers;
  StoredPayload stored;
  std::vector<Part> parts;
  std::int64_t work = 0;

  Request(nb::tuple from, nb::list wanted) : stored(buffers.stored_payload(from)) {
    for (nb::handle item : wanted) {
      const Window& window = nb::cast<const Window&>(item[0]);
      const Rect& rect = window.spans[window.level];
      parts.push_back({&window, nb::cast<std::uint64_t>(item[1])});
      work += window.pictures * window.layer->channels * rect.height() * rect.width();
    }
    work = std::max<std::int64_t>(work, stored.sealed.available() / 8);
  }
};

// Each item of `parts` ends with the array to fill.
void decode(nb::tuple stored, nb::list parts, int threads) {
  Request request(stored, parts);
  std::vector<Samples> outputs;
  for (std::size_t i = 0; i < request.parts.size(); ++i) {
    const Window& window = *request.parts[i].window;
    outputs.push_back(request.buffers.samples(parts[i][2], *window.layer, window.first_picture,
                                              window.pictures, window.spans[window.level],
                                              PyBUF_STRIDES | PyBUF_WRITABLE));
  }
  const nb::gil_scoped_release released;
  ThreadPool pool(threads, request.work, poll_signals);
  Decoded decoded = decode_payload(request.stored, request.parts, pool);
  for (std::size_t i = 0; i < outputs.size(); ++i)
    synthesise_window(*request.parts[i].window, decoded.layers[i], outputs[i], pool);
}

// Each item of `parts` ends with zeroed top, low, refined and offset to fill. Gives each part's words.
nb::list decode_maps(nb::tuple stored, nb::list parts, int threads) {
  Request request(stored, parts);
  Decoded decoded = [&] {
    const nb::gil_scoped_release released;
    ThreadPool pool(threads, request.work, poll_signals);
    return decode_payload(request.stored, request.parts, pool);
  }();
  nb::list results;
  for (std::size_t i = 0; i < decoded.layers.size(); ++i) {
    const std::size_t count = exported_words(decoded.layers[i]);
    auto [bytes, data] = new_bytes(count * sizeof(Word));
    Buffers& buffers = request.buffers;
    const MapTables tables{buffers.flat<std::uint8_t>(parts[i][2]),
                           buffers.flat<std::uint8_t>(parts[i][3]),
                           buffers.flat<std::uint8_t>(parts[i][4]),
                           buffers.flat<std::int64_t>(parts[i][5]),
                           {reinterpret_cast<Word*>(data), count}};
    results.append(bytes);
    const nb::gil_scoped_release released;
    export_maps(decoded.layers[i], tables);
  }
  return results;
}

nb::list gather_substreams(nb::tuple from, const std::vector<std::uint64_t>& numbers) {
  Buffers buffers;
  const StoredPayload stored = buffers.stored_payload(from);
  const auto found = [&] {
    const nb::gil_scoped_release released;
    ThreadPool pool(1, 0);
    return read_substreams(stored, numbers, pool);
  }();
  nb::list results;
  for (const auto& bytes : found) results.append(nb::bytes(bytes.data(), bytes.size()));
  return results;
}

// The fields have the names of gpucodec/_format/geometry.py's Layer.
LayerFields fields_of(nb::handle layer) {
  constexpr const char* kTypes[] = {"uint8", "int8", "uint16", "int16", "int32"};
  const auto number = [&](const char* name) { return nb::cast<int>(layer.attr(name)); };
  const nb::str dtype(layer.attr("dtype"));
  const auto type =
      std::ranges::find_if(kTypes, [&](const char* name) { return !std::strcmp(name, dtype.c_str()); });
  const Transform* transform = transform_with(nb::cast<int>(layer.attr("transform").attr("code")));
  if (type == std::end(kTypes) || !transform)
    throw std::invalid_argument("no layer has this dtype and transform");
  return {.pictures = nb::cast<std::int64_t>(layer.attr("pictures")),
          .channels = number("channels"),
          .height = number("height"),
          .width = number("width"),
          .type = Type(type - kTypes),
          .low = number("low"),
          .high = number("high"),
          .offset = number("offset"),
          .transform = transform,
          .levels = number("levels"),
          .colour = nb::cast<bool>(layer.attr("colour")),
          .step_log2 = number("step_log2"),
          .rank = number("rank")};
}

// For the test that holds this geometry equal to Python's.
nb::dict describe(const Window& window) {
  const Layer& layer = *window.layer;
  nb::list bands, scales, chunks, spans;
  for (const Band& b : layer.bands) {
    bands.append(nb::make_tuple(b.level, b.orientation, b.height, b.width, b.side, b.first, b.planes));
    scales.append(nb::make_tuple(std::to_array(b.scale[0]), std::to_array(b.scale[1])));
  }
  for (const Chunk& c : layer.chunks)
    chunks.append(nb::make_tuple(c.band, c.channel, c.y, c.x, c.height, c.width, c.shift, c.substream));
  for (int level = 0; level <= layer.levels; ++level) {
    const Rect& span = window.spans[level];
    spans.append(nb::make_tuple(span.y0, span.y1, span.x0, span.x1));
  }
  return nb::cast<nb::dict>(
      nb::builtins()["dict"]("bands"_a = bands, "scales"_a = scales, "chunks"_a = chunks,
                             "order"_a = layer.order, "starts"_a = layer.starts, "spans"_a = spans,
                             "gain"_a = window.gain, "substreams"_a = window.substreams));
}

const Bindings bindings([](nb::module_& m) {
  nb::class_<Layer>(m, "Layer").def("__init__", [](Layer* self, nb::handle layer) {
    new (self) Layer(fields_of(layer));
  });
  nb::class_<Window>(m, "Window")
      .def(
          "__init__",
          [](Window* self, const Layer& layer, std::int64_t first_picture, std::int64_t pictures, int level,
             std::array<int, 4> rect) {
            new (self) Window(layer, first_picture, pictures, level, {rect[0], rect[1], rect[2], rect[3]});
          },
          "layer"_a, "first_picture"_a, "pictures"_a, "level"_a, "rect"_a, nb::keep_alive<1, 2>())
      .def("describe", describe);
  nb::class_<Payload>(m, "Payload")
      .def_prop_ro("length", &Payload::length)
      .def_prop_ro("complete", &Payload::complete)
      .def("seal", seal);
  m.def("encode", encode, nb::arg(), nb::arg(), nb::arg().none(), nb::arg());
  m.def("decode", decode);
  m.def("decode_maps", decode_maps);
  m.def("read_substreams", gather_substreams);
});

}  // namespace
}  // namespace gpc
