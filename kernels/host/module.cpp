// The Python module. gpucodec/_coders/native.py is its only caller, and has checked what users gave.

#include <nanobind/nanobind.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <cstring>
#include <deque>

#include "kernels.h"
#include "payload.h"
#include "pyramid.h"
#include "tables.h"

namespace nb = nanobind;
using namespace gpc;

namespace {

// Holds another object's memory in place.
class Buffer {
 public:
  Buffer(nb::handle object, int flags) {
    if (PyObject_GetBuffer(object.ptr(), &view, flags)) throw nb::python_error();
  }
  Buffer(const Buffer&) = delete;
  ~Buffer() { PyBuffer_Release(&view); }

  template <class T>
  std::span<T> as() const {
    return {static_cast<T*>(view.buf), view.len / sizeof(T)};
  }

  Py_buffer view;
};

class Buffers {
 public:
  template <class T>
  std::span<T> flat(nb::handle object) {
    return held_.emplace_back(object, PyBUF_SIMPLE).as<T>();
  }

  Samples samples(nb::handle array, const Layer& layer, std::int64_t first, std::int64_t pictures, Rect rect,
                  int flags) {
    const Py_buffer& view = held_.emplace_back(array, flags).view;
    const std::int64_t shape[] = {pictures, layer.channels, rect.height(), rect.width()};
    if (view.ndim != 4 || view.itemsize != size_of(layer.type) || !std::equal(shape, shape + 4, view.shape))
      throw std::invalid_argument("the samples do not have the layer's shape and dtype");
    const Py_ssize_t* s = view.strides;
    return {static_cast<char*>(view.buf),
            layer.type,
            {s[0], s[1], s[2], s[3]},
            first,
            rect,
            layer.low,
            layer.high,
            layer.offset,
            layer.colour};
  }

 private:
  std::deque<Buffer> held_;
};

nb::handle cancel_check;  // raises if this thread's work is no longer wanted

// Lets Ctrl-C through: as a signal on the main thread, and as a cancellation on others.
void poll_signals() {
  const nb::gil_scoped_acquire gil;
  if (PyErr_CheckSignals()) throw nb::python_error();
  if (cancel_check) cancel_check();
}

std::int64_t samples_in(const Layer& layer) {
  return layer.pictures * layer.channels * layer.height * layer.width;
}

// New bytes, to be filled before anyone sees them.
std::pair<nb::bytes, std::uint8_t*> new_bytes(std::size_t size) {
  PyObject* bytes = PyBytes_FromStringAndSize(nullptr, static_cast<Py_ssize_t>(size));
  if (!bytes) throw nb::python_error();
  auto* data = reinterpret_cast<std::uint8_t*>(PyBytes_AsString(bytes));
  prefer_huge_pages(data, size);
  return {nb::steal<nb::bytes>(bytes), data};
}

// Each item of `layers` is (Layer, samples).
Payload encode(nb::list layers, int entropy, std::optional<std::size_t> room, int threads) {
  Buffers buffers;
  std::vector<LayerMaps> maps;
  std::vector<Samples> samples;
  std::int64_t work = 0;
  for (nb::handle item : layers) {
    const Layer& layer = nb::cast<const Layer&>(item[0]);
    maps.emplace_back(layer, 0, layer.pictures);
    samples.push_back(
        buffers.samples(item[1], layer, 0, layer.pictures, {0, layer.height, 0, layer.width}, PyBUF_STRIDES));
    work += samples_in(layer);
  }
  const nb::gil_scoped_release released;
  Team team(threads, work, poll_signals);
  std::vector<Block> memory;
  for (std::size_t i = 0; i < maps.size(); ++i) memory.push_back(analyse_layer(samples[i], maps[i], team));
  return Payload(maps, Entropy(entropy), room, team);
}

// Each item of `layers` is (Layer, top, low, offset, words, marks).
Payload encode_maps(nb::list layers, int entropy, std::optional<std::size_t> room, int threads) {
  Buffers buffers;
  std::vector<LayerMaps> maps;
  std::int64_t work = 0;
  for (nb::handle item : layers) {
    const Layer& layer = nb::cast<const Layer&>(item[0]);
    import_maps({buffers.flat<std::uint8_t>(item[1]),
                 buffers.flat<std::uint8_t>(item[2]),
                 {},
                 buffers.flat<std::int64_t>(item[3]),
                 buffers.flat<Word>(item[4])},
                maps.emplace_back(layer, 0, layer.pictures));
    maps.back().marks = nb::cast<std::vector<std::uint64_t>>(item[5]);
    if (!maps.back().marks.empty()) maps.back().marks.resize(layer.streams());
    work += samples_in(layer);
  }
  const nb::gil_scoped_release released;
  Team team(threads, work, poll_signals);
  return Payload(maps, Entropy(entropy), room, team);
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

// `source` is (sealed, length, streams, entropy). Each item of `parts` starts with (Window, first stream).
struct Request {
  Buffers buffers;
  Source source;
  std::vector<Part> parts;
  std::int64_t work = 0;

  Request(nb::tuple from, nb::list wanted)
      : source{Sealed(buffers.flat<const std::uint8_t>(from[0]), nb::cast<std::size_t>(from[1])),
               nb::cast<std::uint64_t>(from[2]), Entropy(nb::cast<int>(from[3]))} {
    for (nb::handle item : wanted) {
      const Window& window = nb::cast<const Window&>(item[0]);
      const Rect& rect = window.spans[window.level];
      parts.push_back({&window, nb::cast<std::uint64_t>(item[1])});
      work += window.pictures * window.layer->channels * rect.height() * rect.width();
    }
    work = std::max<std::int64_t>(work, source.sealed.available() / 8);
  }
};

// Each item of `parts` ends with the array to fill.
void decode(nb::tuple source, nb::list parts, int threads) {
  Request request(source, parts);
  std::vector<Samples> outputs;
  for (std::size_t i = 0; i < request.parts.size(); ++i) {
    const Window& window = *request.parts[i].window;
    outputs.push_back(request.buffers.samples(parts[i][2], *window.layer, window.first_picture,
                                              window.pictures, window.spans[window.level],
                                              PyBUF_STRIDES | PyBUF_WRITABLE));
  }
  const nb::gil_scoped_release released;
  Team team(threads, request.work, poll_signals);
  Decoded decoded = decode_payload(request.source, request.parts, team);
  for (std::size_t i = 0; i < outputs.size(); ++i)
    synthesise_window(*request.parts[i].window, decoded.layers[i], outputs[i], team);
}

// Each item of `parts` ends with zeroed top, low, refined and offset to fill. Gives each part's words.
nb::list decode_maps(nb::tuple source, nb::list parts, int threads) {
  Request request(source, parts);
  Decoded decoded = [&] {
    const nb::gil_scoped_release released;
    Team team(threads, request.work, poll_signals);
    return decode_payload(request.source, request.parts, team);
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

}  // namespace

NB_MODULE(_native, m) {
  nb::set_leak_warnings(false);  // Python's caches hold layers until it exits
  nb::exception<Damaged> damaged(m, "Damaged");
  nb::exception<BadChecksum>(m, "BadChecksum", damaged);
  nb::exception<PlanesMissing>(m, "PlanesMissing");

  nb::class_<Layer>(m, "Layer").def("__init__", [](Layer* self, nb::handle table) {
    new (self) Layer(read_layer(Buffer(table, PyBUF_SIMPLE).as<const std::int32_t>()));
  });
  nb::class_<Window>(m, "Window")
      .def(
          "__init__",
          [](Window* self, const Layer& layer, nb::handle table) {
            new (self) Window(read_window(layer, Buffer(table, PyBUF_SIMPLE).as<const std::int64_t>()));
          },
          nb::keep_alive<1, 2>());
  nb::class_<Payload>(m, "Payload")
      .def_prop_ro("length", &Payload::length)
      .def_prop_ro("complete", &Payload::complete)
      .def("seal", seal);

  m.def("encode", encode, nb::arg(), nb::arg(), nb::arg().none(), nb::arg());
  m.def("encode_maps", encode_maps, nb::arg(), nb::arg(), nb::arg().none(), nb::arg());
  m.def("decode", decode);
  m.def("decode_maps", decode_maps);
  m.def("set_cancel_check", [](nb::object check) { cancel_check = check.release(); });
  m.def("instruction_set", [] { return kernels().name; });
  m.def("use_instruction_set", use_kernels);
  m.def("instruction_sets", [] {
    std::vector<std::string> names;
    for (const Kernels& each : supported_kernels()) names.emplace_back(each.name);
    return names;
  });
}
