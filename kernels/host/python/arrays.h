// NumPy's and CuPy's arrays, as addresses and strides.
#pragma once

#include <cstring>
#include <optional>

#include "../resize.h"
#include "bindings.h"

namespace gpc {

// The dtypes that a batch handles by itself, by their codes in a header.
constexpr const char* kNarrowDtypes[] = {"bool", "uint8", "int8", "uint16", "int16"};

// An array of up to four axes. Whoever makes one keeps the array alive.
struct ArrayView {
  char* data;
  int axes, item_size;
  char letter;  // the dtype's, as the struct module has it
  std::array<std::int64_t, 4> shape, strides;

  // The dtype's code in a header, or -1 if it is not narrow.
  int narrow_dtype() const {
    constexpr char kLetters[] = "?BbHh";
    const char* found = letter ? std::strchr(kLetters, letter) : nullptr;
    return found ? static_cast<int>(found - kLetters) : -1;
  }

  // One item of the first axis.
  ArrayView operator[](std::int64_t index) const {
    return {data + index * strides[0],           axes - 1, item_size, letter, {shape[1], shape[2], shape[3]},
            {strides[1], strides[2], strides[3]}};
  }

  // The axes that hold the rows and the columns of a picture.
  static std::array<int, 2> picture_axes(int channel_axis) {
    return {channel_axis == 0, channel_axis == 0 || channel_axis == 1 ? 2 : 1};
  }

  Planes planes(int channel_axis) const {
    const auto [rows, columns] = picture_axes(channel_axis);
    return {data, {channel_axis < 0 ? 0 : strides[channel_axis], strides[rows], strides[columns]}};
  }
};

// Nothing for more than four axes. Samples that are not aligned, or not in native order, have no letter.
inline std::optional<ArrayView> view_of(nb::handle array) {
  ArrayView view{};
  if (std::strcmp(Py_TYPE(array.ptr())->tp_name, "numpy.ndarray") &&
      nb::hasattr(array, "__cuda_array_interface__")) {
    const nb::tuple shape(array.attr("shape")), strides(array.attr("strides"));
    if ((view.axes = static_cast<int>(shape.size())) > 4) return std::nullopt;
    view.data = reinterpret_cast<char*>(nb::cast<std::uintptr_t>(array.attr("data").attr("ptr")));
    view.item_size = nb::cast<int>(array.attr("dtype").attr("itemsize"));
    view.letter = nb::str(array.attr("dtype").attr("char")).c_str()[0];
    for (int axis = 0; axis < view.axes; ++axis)
      view.shape[axis] = nb::cast<std::int64_t>(shape[axis]),
      view.strides[axis] = nb::cast<std::int64_t>(strides[axis]);
    return view;
  }
  Py_buffer buffer;
  if (PyObject_GetBuffer(array.ptr(), &buffer, PyBUF_RECORDS_RO)) return PyErr_Clear(), std::nullopt;
  view = {static_cast<char*>(buffer.buf),
          buffer.ndim,
          static_cast<int>(buffer.itemsize),
          buffer.format[1] ? '\0' : buffer.format[0],
          {},
          {}};
  for (int axis = 0; axis < std::min(view.axes, 4); ++axis)
    view.shape[axis] = buffer.shape[axis], view.strides[axis] = buffer.strides[axis];
  PyBuffer_Release(&buffer);
  return view.axes > 4 ? std::nullopt : std::optional(view);
}

inline Samples samples_of(const Planes& planes, Type type, Rect rect) {
  return {planes.data, type, {0, planes.strides[0], planes.strides[1], planes.strides[2]}, 0, rect, 0, 0,
          0,           false};
}

}  // namespace gpc
