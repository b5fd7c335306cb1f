// Subbands, chunks and windows, and views of samples and maps. gpucodec/_format/geometry.py explains the
// geometry, and a property test holds the two equal.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <vector>

#include "transform.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The extension needs a little-endian machine. gpucodec works without it."
#endif

#ifdef _MSC_VER
#define GPC_INLINE __forceinline
#define GPC_INLINE_LAMBDA
#else
#define GPC_INLINE inline __attribute__((always_inline))
#define GPC_INLINE_LAMBDA __attribute__((always_inline))
#endif

namespace gpc {

using Word = std::uint64_t;

constexpr int kMaxPlanes = 31, kBaseRank = 1;
// Where in its interval a magnitude is reconstructed, in 32nds: when just significant, and once refined.
constexpr int kFreshOffset = 13, kRefinedOffset = 15;
enum Orientation { kLL, kHL, kLH, kHH };
enum Parity { kEven, kOdd };
enum Direction { kForward = 1, kInverse = -1 };
enum class Entropy { kRaw, kContext };
enum class Type { kUint8, kInt8, kUint16, kInt16, kInt32, kFloat };

constexpr int size_of(Type type) { return type <= Type::kInt8 ? 1 : type <= Type::kInt16 ? 2 : 4; }
constexpr int ceil_shift(int value, int bits) { return -(-value >> bits); }
constexpr int ceil_div(int value, int unit) { return (value + unit - 1) / unit; }
constexpr int round_up(int value, int unit) { return ceil_div(value, unit) * unit; }

struct Rect {
  int y0, y1, x0, x1;
  int height() const { return y1 - y0; }
  int width() const { return x1 - x0; }
};

struct Band {
  int level, orientation, height, width, side, first, planes;
  int rows, columns;
  float scale[2][4];  // [forward, inverse][kind of channel]
};

struct Chunk {
  int band, channel, y, x, height, width, shift;
  int substream;  // counted within the slab
  int blocks() const { return ceil_shift(height, 3) * ceil_shift(width, 3); }
};

// A stack of integer pictures and the way that it is transformed: `Layer` of geometry.py.
struct LayerFields {
  std::int64_t pictures;
  int channels, height, width;  // without the DCT's padding
  Type type;
  int low, high, offset;
  const Transform* transform;
  int levels;
  bool colour;
  int step_log2, rank;
};

// A layer with the geometry that follows from its fields: `Plan` of geometry.py.
struct Layer : LayerFields {
  explicit Layer(const LayerFields& fields);

  int padded_height, padded_width;
  std::int64_t slab;  // so many pictures share their substreams
  int narrow_levels;  // so many levels fit 16-bit arithmetic
  std::vector<Band> bands;
  std::vector<Chunk> chunks;       // of one picture
  std::vector<int> order, starts;  // the chunks of each substream in a slab

  // Fills `order` and `starts` from the chunks.
  void order_chunks(int slab_substreams);
  bool is_dct() const { return transform->family == Family::kDct; }
  int slab_substreams() const { return static_cast<int>(starts.size()) - 1; }
  std::int64_t substreams() const { return (pictures + slab - 1) / slab * slab_substreams(); }
  // Null for an empty band.
  const Band* band(int level, int orientation) const {
    for (const Band& each : bands)
      if (each.level == level && each.orientation == orientation) return &each;
    return nullptr;
  }
};

// What a decode needs of a layer: `spans[level]` of the low band, from `spans[l]` of the bands above it.
struct Window {
  Window(const Layer& of, std::int64_t first, std::int64_t count, int at_level, Rect rect);

  bool needs(const Chunk& chunk) const {
    const Band& band = layer->bands[chunk.band];
    const Rect& span = spans[band.level];
    return (band.level > level || band.orientation == kLL) && chunk.y < span.y1 &&
           chunk.y + chunk.height > span.y0 && chunk.x < span.x1 && chunk.x + chunk.width > span.x0;
  }

  const Layer* layer;
  std::int64_t first_picture, pictures;
  int level;
  double gain = 1;  // brings the low band back to the samples' brightness
  std::array<Rect, 8> spans{};
  std::vector<std::int64_t> substreams;  // those that hold a needed chunk, in rising order
};

// An array of [picture, channel, row, column], with strides in bytes. It holds the part `rect`.
struct Samples {
  char* data;
  Type type;
  std::array<std::ptrdiff_t, 4> strides;
  std::int64_t first_picture;
  Rect rect;
  // What a low band between two levels lacks: the level shift, saturation and the colour transform.
  int low, high, offset;
  bool colour;

  char* at(std::int64_t picture, int channel, int y, int x) const {
    return data + (picture - first_picture) * strides[0] + channel * strides[1] + (y - rect.y0) * strides[2] +
           (x - rect.x0) * strides[3];
  }
};

// One chunk's maps, as gpucodec/_format/maps.py describes them.
struct ChunkMaps {
  Word* sign;
  Word* planes;   // M[low], then the planes above
  Word occupied;  // from a decoder: the blocks that may hold anything
  std::uint8_t top, low, refined;
};

// The maps of a run of a layer's pictures.
struct LayerMaps {
  const Layer* layer;
  std::int64_t first_picture;
  std::vector<ChunkMaps> chunks;
  std::vector<std::uint64_t> marks;  // for an encoder: each substream's stop mark or 0, if any has one

  LayerMaps(const Layer& of, std::int64_t first, std::int64_t pictures)
      : layer(&of), first_picture(first), chunks(pictures * of.chunks.size()) {}
  ChunkMaps* picture(std::int64_t index) { return &chunks[(index - first_picture) * layer->chunks.size()]; }
};

// The payload's bytes make no sense.
struct Damaged : std::runtime_error {
  using std::runtime_error::runtime_error;
};
struct BadChecksum : Damaged {
  BadChecksum() : Damaged("a CRC does not match") {}
};
struct PlanesMissing : std::runtime_error {
  PlanesMissing() : std::runtime_error("the budget reaches a plane that the maps leave out") {}
};

}  // namespace gpc
