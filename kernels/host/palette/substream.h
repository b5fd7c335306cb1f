// One tile of a few pictures to a substream and back, as in gpucodec/_pages/palette/substream.py.
#pragma once

#include <span>

#include "pixels.h"

namespace gpc::palette {

struct TooManyValues : std::runtime_error {
  TooManyValues() : std::runtime_error("a tile has too many distinct values") {}
};

// A substream's bytes, and where they may be interleaved with those of others.
struct Precoded {
  std::vector<std::uint8_t> bytes;
  std::vector<std::size_t> ends;
};

// `first_pixel` is the page's. Throws TooManyValues.
Precoded encode_tile(const Pixels& tile, const std::uint8_t* first_pixel);

// The size of a tile, and the corner of what is wanted of it after `reduce` halvings.
struct TileRequest {
  int pictures, height, width;
  int reduce;
  int picture, y, x;
};

// How a page's pixels are read, and what stands for them in the result.
struct PageValues {
  PixelType type;
  const std::uint8_t* first_pixel;
  // The palette of the page's source, of at most 256 pixels. If it is given, a pixel becomes one byte: the
  // number of the first entry that has it.
  std::span<const std::uint8_t> source_palette = {};
};

// Any bytes decode to something. Throws Damaged if a source's palette may lack a pixel.
void decode_tile(std::span<const std::uint8_t> bytes, const PageValues& values, const TileRequest& request,
                 const Pixels& out);

}  // namespace gpc::palette
