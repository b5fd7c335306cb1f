// The batches that Python holds. A back end does their ordinary items, and Python the rest.
#pragma once

#include "../batch.h"
#include "arrays.h"

namespace gpc {

// An option that Python gives as one value, or as a list with a value for each item.
inline nb::handle value_for(nb::handle option, std::size_t index) {
  return PyList_CheckExact(option.ptr()) ? PyList_GET_ITEM(option.ptr(), index) : option;
}

// These set `to` unless the value is None, and are false if Python must look at the value.
inline bool read_count(nb::handle value, std::optional<std::uint64_t>& to) {
  std::uint64_t count;
  if (value.is_none()) return true;
  return PyLong_CheckExact(value.ptr()) && nb::try_cast(value, count) && (to = count);
}

inline bool read_rate(nb::handle value, std::optional<double>& to) {
  double rate;
  if (value.is_none()) return true;
  const bool plain = PyFloat_Check(value.ptr()) || PyLong_CheckExact(value.ptr());
  return plain && nb::try_cast(value, rate) && rate > 0 && rate < 1e300 && (to = rate);
}

struct DecodeBatch {
  DecodeBatch() = default;
  DecodeBatch(DecodeBatch&&) = default;

  std::size_t count = 0;          // of all items
  std::vector<DecodeItem> items;  // the ordinary ones
  Buffers buffers;
  std::vector<nb::object> held;
};

struct EncodeBatch {
  EncodeBatch() = default;
  EncodeBatch(EncodeBatch&&) = default;

  std::vector<EncodeItem> items;  // the ordinary ones
  nb::list files;                 // for all items, None until they are made
  std::vector<nb::object> held;

  // Makes an item's file. Any thread may call it, without the GIL.
  void finish(const EncodeItem& item, const Payload& payload);
  // Gives `files`, with the GIL.
  nb::list results();

  // Short files wait here for `results`, since taking the GIL would cost more than copying them.
  std::vector<std::vector<std::uint8_t>> short_files;
};

}  // namespace gpc
