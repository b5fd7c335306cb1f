// A view of pixels of any dtype, which the palette coder treats as bit patterns.
#pragma once

#include <cstring>

#include "../geometry.h"

namespace gpc::palette {

// How a pixel's bytes are read: as `channels` little-endian samples of `sample_size` bytes.
struct PixelType {
  char kind;  // as in NumPy: 'b', 'u', 'i' or 'f'
  int sample_size, channels;

  std::size_t size() const { return static_cast<std::size_t>(sample_size) * channels; }
  int sample_bits() const { return kind == 'b' ? 1 : 8 * sample_size; }
  // Whether a cell can hold the pixel itself.
  bool is_colour() const { return sample_bits() == 8 && channels >= 2 && channels <= 4; }
  Word sample(const std::uint8_t* pixel, std::size_t place) const {
    Word value = 0;
    std::memcpy(&value, pixel + place * sample_size, sample_size);
    return value;
  }
};

// An array of [picture, channel, row, column], with strides in bytes.
struct Pixels {
  std::uint8_t* data;
  PixelType type;
  std::array<std::ptrdiff_t, 4> strides;
  std::int64_t pictures;
  int height, width;

  std::uint8_t* at(std::int64_t picture, int y, int x) const {
    return data + picture * strides[0] + y * strides[2] + x * strides[3];
  }
  Pixels part(std::int64_t first, std::int64_t count, Rect rect) const {
    return {at(first, rect.y0, rect.x0), type, strides, count, rect.height(), rect.width()};
  }
  // Whether a row is its pixels' bytes and nothing else.
  bool is_packed() const {
    return (type.channels == 1 || strides[1] == type.sample_size) &&
           strides[3] == static_cast<std::ptrdiff_t>(type.size());
  }
};

// Calls `work` with a size that the compiler knows if it is a common one, so that copies become moves.
GPC_INLINE void with_size(std::size_t size, auto work) {
  switch (size) {
    case 1:
      return work(std::integral_constant<std::size_t, 1>());
    case 2:
      return work(std::integral_constant<std::size_t, 2>());
    case 3:
      return work(std::integral_constant<std::size_t, 3>());
    case 4:
      return work(std::integral_constant<std::size_t, 4>());
    case 8:
      return work(std::integral_constant<std::size_t, 8>());
    default:
      return work(size);
  }
}

}  // namespace gpc::palette
