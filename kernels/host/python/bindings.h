// What the parts of the Python module share. Their callers in gpucodec/ have checked what users gave.
#pragma once

#include <nanobind/nanobind.h>

#include <algorithm>
#include <deque>
#include <span>
#include <utility>

#include "../payload.h"

namespace gpc {

namespace nb = nanobind;
using namespace nb::literals;

// Each file of this folder makes one of these, with the function that adds its names to the module.
struct Bindings {
  explicit Bindings(void (*define)(nb::module_&));
};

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

// The buffers of one call's arguments.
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

  // `from` is (sealed, payload length, substreams, entropy).
  StoredPayload stored_payload(nb::tuple from) {
    return {Sealed(flat<const std::uint8_t>(from[0]), nb::cast<std::size_t>(from[1])),
            nb::cast<std::uint64_t>(from[2]), Entropy(nb::cast<int>(from[3]))};
  }

 private:
  std::deque<Buffer> held_;
};

// Lets Ctrl-C through: as a signal on the main thread, and as a cancellation on others. For a ThreadPool.
void poll_signals();

// New bytes, to be filled before anyone sees them.
std::pair<nb::bytes, std::uint8_t*> new_bytes(std::size_t size);

}  // namespace gpc
