#include "page.h"

#include <bit>

namespace gpc::palette {
namespace {

int tile_side(int other_side) {
  return 1 << (10 + std::max(0, 10 - static_cast<int>(std::bit_width(other_side - 1u))));
}

class PalettePage final : public Page {
 public:
  PalettePage(const PageHeader& fields, FieldReader& reader)
      : Page(fields),
        type_{fields.dtype == PageHeader::kBool ? 'b' : 'u', size_of(fields.type()), fields.channels},
        tiling_(1, fields.height, fields.width) {
    for (std::uint8_t byte : reader.take(type_.size())) {
      reader.require(type_.kind != 'b' || byte < 2);
      first_pixel_.push_back(byte);
    }
  }

  // The page as the numbers that its pixels have in a source's palette.
  PalettePage(const PalettePage& colours, std::span<const std::uint8_t> palette)
      : Page({PageHeader::kUint8, 2, -1, PageHeader::kGray, colours.header.orientation, 1,
              colours.header.height, colours.header.width}),
        type_(colours.type_),
        tiling_(colours.tiling_),
        first_pixel_(colours.first_pixel_),
        source_palette_(palette) {}

  std::uint64_t substreams() const override { return tiling_.substreams(); }
  int deepest() const override { return 30; }
  void decode(const StoredPayload& stored, std::uint64_t first_substream, int reduce, Samples out,
              ThreadPool& pool) const override {
    const PixelType wanted = source_palette_.empty() ? type_ : PixelType{'u', 1, 1};
    const Pixels pixels{reinterpret_cast<std::uint8_t*>(out.data),
                        wanted,
                        out.strides,
                        1,
                        out.rect.height(),
                        out.rect.width()};
    decode_page(stored, tiling_, {type_, first_pixel_.data(), source_palette_},
                {first_substream, reduce, 0, out.rect.y0, out.rect.x0}, pixels, pool);
  }

 private:
  PixelType type_;
  Tiling tiling_;
  std::vector<std::uint8_t> first_pixel_;
  std::span<const std::uint8_t> source_palette_;
};

}  // namespace

Tiling::Tiling(std::int64_t count, int rows, int columns)
    : pictures(count),
      height(rows),
      width(columns),
      tile_height(tile_side(columns)),
      tile_width(tile_side(rows)),
      down(ceil_div(rows, tile_height)),
      across(ceil_div(columns, tile_width)) {
  const std::int64_t pixels = std::int64_t{rows} * columns;
  slab = std::max((1 << 16) / pixels, std::clamp<std::int64_t>((1 << 19) / pixels, 1, 16));
}

Rect Tiling::rect(std::int64_t substream) const {
  const int y = static_cast<int>(substream / across % down) * tile_height;
  const int x = static_cast<int>(substream % across) * tile_width;
  return {y, std::min(y + tile_height, height), x, std::min(x + tile_width, width)};
}

std::vector<Precoded> encode_page(const Pixels& pixels, const std::uint8_t* first_pixel, ThreadPool& pool) {
  const Tiling tiling(pixels.pictures, pixels.height, pixels.width);
  std::vector<Precoded> coded(tiling.substreams());
  pool.run(tiling.substreams(), [&](std::int64_t n) {
    const Pixels tile = pixels.part(tiling.first_picture(n), tiling.pictures_in(n), tiling.rect(n));
    coded[n] = encode_tile(tile, first_pixel);
  });
  return coded;
}

void decode_page(const StoredPayload& stored, const Tiling& tiling, const PageValues& values,
                 const PageRequest& request, const Pixels& out, ThreadPool& pool) {
  const int reduce = request.reduce;
  // The tiles along one axis that hold a wanted pixel.
  const auto tiles_of = [reduce](std::int64_t start, int count, int side) {
    std::vector<std::int64_t> tiles;
    for (std::int64_t at = start; at < start + count;) {
      tiles.push_back((at << reduce) / side);
      at = -(-(tiles.back() + 1) * side >> reduce);
    }
    return tiles;
  };
  const auto rows = tiles_of(request.y, out.height, tiling.tile_height);
  const auto columns = tiles_of(request.x, out.width, tiling.tile_width);
  const std::int64_t end = request.picture + out.pictures;
  std::vector<std::uint64_t> numbers;
  for (std::int64_t slab = request.picture / tiling.slab; slab * tiling.slab < end; ++slab)
    for (std::int64_t row : rows)
      for (std::int64_t column : columns)
        numbers.push_back(request.first_substream + (slab * tiling.down + row) * tiling.across + column);

  const auto substreams = read_substreams(stored, numbers, pool);
  pool.run(numbers.size(), [&](std::size_t index) {
    const std::int64_t n = numbers[index] - request.first_substream, first = tiling.first_picture(n);
    const Rect rect = tiling.rect(n);
    const int top = ceil_shift(rect.y0, reduce), left = ceil_shift(rect.x0, reduce),
              pictures = tiling.pictures_in(n);
    const int y = std::max(top, request.y), x = std::max(left, request.x);
    const std::int64_t picture = std::max(first, request.picture);
    const Rect part{y - request.y, std::min(ceil_shift(rect.y1, reduce) - request.y, out.height),
                    x - request.x, std::min(ceil_shift(rect.x1, reduce) - request.x, out.width)};
    decode_tile(
        substreams[index], values,
        {pictures, rect.height(), rect.width(), reduce, static_cast<int>(picture - first), y - top, x - left},
        out.part(picture - request.picture, std::min(first + pictures, end) - picture, part));
  });
}

std::unique_ptr<Page> read_palette_page(const PageHeader& header, int coding, FieldReader& reader) {
  reader.require(coding == kTransformCode);
  return std::make_unique<PalettePage>(header, reader);
}

std::unique_ptr<Page> as_indices(const Page& page, std::span<const std::uint8_t> palette) {
  const auto* colours = dynamic_cast<const PalettePage*>(&page);
  const std::size_t size = page.header.channels;
  const bool fits = page.header.dtype == PageHeader::kUint8 && palette.size() == 256 * size;
  return colours && fits ? std::make_unique<PalettePage>(*colours, palette) : nullptr;
}

}  // namespace gpc::palette
