// Fuzzes the palette coder, for every type of pixel.
//
// An input is the bytes of `Choices` and then a body. The body is either a payload, which is decoded, or the
// pixels of a page, which must come back from the encoder.

#include <cstdlib>
#include <set>
#include <string>

#include "palette/page.h"

using namespace gpc;
using namespace gpc::palette;

namespace {

constexpr std::int64_t kMaxPixels = 1 << 16, kMaxSubstreams = 40;
constexpr PixelType kTypes[] = {{'b', 1, 1}, {'u', 1, 1}, {'i', 1, 1}, {'u', 2, 1}, {'i', 2, 1}, {'u', 4, 1},
                                {'i', 4, 1}, {'u', 8, 1}, {'i', 8, 1}, {'f', 2, 1}, {'f', 4, 1}, {'f', 8, 1}};

struct Choices {
  std::uint16_t height, width;
  std::uint8_t options, dtype, channels, pictures, reduce, picture, top, left, zoom, cut;
};
enum Option { kEncode = 1, kPlanar = 2, kIndices = 4 };

void require(bool condition) {
  if (!condition) std::abort();
}

// Pixels in memory of exactly their size.
struct Array {
  Array(PixelType type, int pictures, int height, int width, bool planar)
      : memory(type.size() * pictures * height * width) {
    const std::ptrdiff_t sample = type.sample_size, step = planar ? sample : type.size(), row = step * width;
    const std::ptrdiff_t picture = memory.size() / pictures, channel = planar ? row * height : sample;
    pixels = {memory.data(), type, {picture, channel, row, step}, pictures, height, width};
  }

  std::string value(int picture, int y, int x) const {
    std::string bytes;
    for (int channel = 0; channel < pixels.type.channels; ++channel) {
      const std::uint8_t* sample = pixels.at(picture, y, x) + channel * pixels.strides[1];
      bytes.append(sample, sample + pixels.type.sample_size);
    }
    return bytes;
  }
  void for_each(auto visit) const {
    for (int picture = 0; picture < pixels.pictures; ++picture)
      for (int y = 0; y < pixels.height; ++y)
        for (int x = 0; x < pixels.width; ++x) visit(picture, y, x);
  }

  std::vector<std::uint8_t> memory;
  Pixels pixels;
};

PageRequest request_for(const Choices& choices, const Tiling& tiling, int reduce) {
  return {0, reduce, choices.picture % tiling.pictures, choices.top % ceil_shift(tiling.height, reduce),
          choices.left % ceil_shift(tiling.width, reduce)};
}

Array result_of(const PageRequest& request, const Tiling& tiling, PixelType type, bool planar) {
  return {type, static_cast<int>(tiling.pictures - request.picture),
          ceil_shift(tiling.height, request.reduce) - request.y,
          ceil_shift(tiling.width, request.reduce) - request.x, planar};
}

// A page of many tiles is cheap to decode if it is reduced far enough.
void decode_payload(const Choices& choices, const Tiling& tiling, PixelType type,
                    std::span<const std::uint8_t> body, ThreadPool& pool) try {
  int reduce = choices.reduce % 13;
  while (tiling.pictures * ceil_shift(tiling.height, reduce) * ceil_shift(tiling.width, reduce) > kMaxPixels)
    ++reduce;
  std::vector<std::uint8_t> sealed(sealed_size(body.size())), first_pixel(type.size()), entries;
  std::ranges::copy(body, sealed.begin());
  Sealer(sealed.data(), body.size()).finish();
  if (choices.options & kIndices && type.is_colour())
    for (std::size_t at = 0; at < 256 * type.size(); ++at) entries.push_back(at / type.size());

  const PageRequest request = request_for(choices, tiling, reduce);
  const Array out = result_of(request, tiling, entries.empty() ? type : kTypes[1], choices.options & kPlanar);
  const StoredPayload stored{Sealed(sealed, body.size()), std::uint64_t(tiling.substreams()), Entropy::kRaw};
  decode_page(stored, tiling, {type, first_pixel.data(), entries}, request, out.pixels, pool);
  if (type.kind == 'b') require(std::ranges::max(out.memory) <= 1);
} catch (const Damaged&) {
}

// The body is repeated to fill the pictures, and each of its pixels covers a square.
Array pictures_of(const Choices& choices, const Tiling& tiling, PixelType type,
                  std::span<const std::uint8_t> body) {
  Array array(type, tiling.pictures, tiling.height, tiling.width, !(choices.options & kPlanar));
  const int zoom = choices.zoom % 4, across = ceil_shift(tiling.width, zoom), drift = choices.zoom / 4;
  array.for_each([&](int picture, int y, int x) {
    std::size_t from = (picture * drift + (y >> zoom) * across + (x >> zoom)) * type.size();
    for (int channel = 0; channel < type.channels; ++channel)
      for (int at = 0; at < type.sample_size; ++at)
        array.pixels.at(picture, y, x)[channel * array.pixels.strides[1] + at] =
            body[from++ % body.size()] & (type.kind == 'b' ? 1 : 255);
  });
  return array;
}

// A region of the reduced picture holds the original's pixels, and any prefix holds only its values.
void round_trip(const Choices& choices, const Tiling& tiling, const Array& original) {
  const PixelType type = original.pixels.type;
  const std::string first = original.value(0, 0, 0);
  const PageValues values{type, reinterpret_cast<const std::uint8_t*>(first.data())};
  const Precoded coded = encode_tile(original.pixels, values.first_pixel);
  require(std::ranges::is_sorted(coded.ends));
  require(coded.bytes.size() == (coded.ends.empty() ? 0 : coded.ends.back()));

  const int reduce = choices.reduce % 4;
  const PageRequest wanted = request_for(choices, tiling, reduce);
  const int skipped = static_cast<int>(wanted.picture), pictures = static_cast<int>(tiling.pictures);
  const TileRequest request{pictures, tiling.height, tiling.width, reduce, skipped, wanted.y, wanted.x};
  const Array out = result_of(wanted, tiling, type, choices.options & kPlanar);
  decode_tile(coded.bytes, values, request, out.pixels);
  out.for_each([&](int picture, int y, int x) {
    require(out.value(picture, y, x) ==
            original.value(skipped + picture, (wanted.y + y) << reduce, (wanted.x + x) << reduce));
  });

  std::set<std::string> known;
  original.for_each([&](int picture, int y, int x) { known.insert(original.value(picture, y, x)); });
  const std::vector prefix(coded.bytes.begin(), coded.bytes.begin() + coded.bytes.size() * choices.cut / 256);
  decode_tile(prefix, values, request, out.pixels);
  out.for_each([&](int picture, int y, int x) { require(known.contains(out.value(picture, y, x))); });
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  Choices choices;
  if (size <= sizeof choices) return 0;
  std::memcpy(&choices, data, sizeof choices);
  const std::span body(data + sizeof choices, size - sizeof choices);
  PixelType type = kTypes[choices.dtype % std::size(kTypes)];
  type.channels = 1 + choices.channels % 6;
  const Tiling tiling(1 + choices.pictures, 1 + choices.height, 1 + choices.width);
  ThreadPool pool(1, 0);
  if (!(choices.options & kEncode)) {
    if (tiling.substreams() <= kMaxSubstreams) decode_payload(choices, tiling, type, body, pool);
  } else if (tiling.pictures * tiling.height * tiling.width <= kMaxPixels) {
    round_trip(choices, tiling, pictures_of(choices, tiling, type, body));
  }
  return 0;
}
