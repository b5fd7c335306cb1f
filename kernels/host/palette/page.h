// A palette page as tiles, as in gpucodec/_pages/palette/tiles.py.
#pragma once

#include "../page.h"
#include "substream.h"

namespace gpc::palette {

constexpr int kTransformCode = 10;

// How a stack of pictures is cut into the tiles that its substreams hold.
struct Tiling {
  Tiling(std::int64_t count, int rows, int columns);

  std::int64_t substreams() const { return (pictures + slab - 1) / slab * down * across; }
  // The rows and columns of a substream's tile, and its first picture.
  Rect rect(std::int64_t substream) const;
  std::int64_t first_picture(std::int64_t substream) const { return substream / (down * across) * slab; }
  int pictures_in(std::int64_t substream) const {
    return static_cast<int>(std::min(slab, pictures - first_picture(substream)));
  }

  std::int64_t pictures;
  int height, width;
  int tile_height, tile_width;
  std::int64_t slab, down, across;
};

// Throws TooManyValues.
std::vector<Precoded> encode_page(const Pixels& pixels, const std::uint8_t* first_pixel, ThreadPool& pool);

// What is wanted of a page: the pixels from this picture, row and column on, after `reduce` halvings.
struct PageRequest {
  std::uint64_t first_substream;
  int reduce;
  std::int64_t picture;
  int y, x;
};

void decode_page(const StoredPayload& stored, const Tiling& tiling, const PageValues& values,
                 const PageRequest& request, const Pixels& out, ThreadPool& pool);

// Reads the fields that follow the coding byte.
std::unique_ptr<Page> read_palette_page(const PageHeader& header, int coding, FieldReader& reader);

// A page that gives each pixel's number in a palette of 256 entries, which must outlive it. Null, unless
// `page` is a palette page of such pixels.
std::unique_ptr<Page> as_indices(const Page& page, std::span<const std::uint8_t> palette);

}  // namespace gpc::palette
