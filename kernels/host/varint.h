// Unsigned LEB128 integers, as in gpucodec/_format/varint.py.
#pragma once

#include <optional>

#include "geometry.h"

namespace gpc {

constexpr int kLongestVarint = 9;

inline int write_varint(std::uint64_t value, std::uint8_t* to) {
  int count = 0;
  for (; value > 127; value >>= 7) to[count++] = static_cast<std::uint8_t>(value | 128);
  to[count] = static_cast<std::uint8_t>(value);
  return count + 1;
}

// Nothing, if the `size` bytes end first.
template <class ByteAt>
std::optional<std::uint64_t> read_varint(const ByteAt& byte_at, std::size_t size, std::size_t& position) {
  std::uint64_t value = 0;
  for (int count = 0; count < kLongestVarint; ++count) {
    if (position >= size) return std::nullopt;
    const std::uint8_t byte = byte_at(position++);
    value |= std::uint64_t{byte & 127u} << 7 * count;
    if (byte < 128) return value;
  }
  throw Damaged("a number in it runs over 9 bytes");
}

}  // namespace gpc
