#include "layers.h"

#include <algorithm>
#include <bit>
#include <cmath>

#include "../shape.h"

namespace gpc {
namespace {

using device::ChunkMapInfo;
using device::LayerRecord;

constexpr int kCoefficientBytes = 4, kCoefficientsInCacheLine = 32;
// [inverse][colour]
constexpr std::string_view kLifting[2][2] = {{"lift_forward", "lift_forward_colour"},
                                             {"lift_inverse", "lift_inverse_colour"}};
constexpr std::string_view kDct[2][2] = {{"dct_forward", "dct_forward_colour"},
                                         {"dct_inverse", "dct_inverse_colour"}};

void launch(DeviceWork& work, const DeviceKernel& kernel, std::int64_t blocks, const LayerRecord& record) {
  work.launch(kernel, blocks, record, &LayerRecord::geometry, &LayerRecord::chunks, &LayerRecord::samples,
              &LayerRecord::coefficients, &LayerRecord::infos, &LayerRecord::words, &LayerRecord::words_used,
              &LayerRecord::prices);
}

int map_count(int top, int low) { return top > low ? 1 + top - low : 0; }

// A window's coefficients on the device, and the tables that say where they are.
class DeviceWindow {
 public:
  DeviceWindow(DeviceWork& work, const Window& window, Direction direction)
      : work_(work), window_(window), layer_(*window.layer), inverse_(direction == kInverse) {
    numbers.reserve(layer_.chunks.size());
    for (std::size_t number = 0; number < layer_.chunks.size(); ++number)
      if (window.needs(layer_.chunks[number])) numbers.push_back(static_cast<int>(number));
    record.chunks = write_chunks();
    record.geometry = write_geometry();
    record.coefficients = work.allocate(window.pictures * geometry_->coefficients * kCoefficientBytes);
  }

  std::int64_t chunks() const { return window_.pictures * static_cast<std::int64_t>(numbers.size()); }

  // Adds the launches between the samples and the coefficients.
  void transform(const Samples& samples) {
    record.samples = samples.data;
    record.picture_stride = samples.strides[0], record.channel_stride = samples.strides[1];
    record.row_stride = samples.strides[2], record.column_stride = samples.strides[3];
    for (record.level = window_.level; record.level <= layer_.levels; ++record.level) {
      const device::Level& level = geometry_->levels[record.level];
      const std::int64_t tiles = window_.pictures * level.tiles_down * level.tiles_across;
      // Next to the samples, the three channels of the colour transform go through one kernel together.
      const bool colour = layer_.colour && record.level - halvings(record.level) <= window_.level;
      const int stage = kTransform + (inverse_ ? device::kMaxLevels - record.level : record.level);
      const auto kernel = [&](bool coloured) {
        return layer_.is_dct()
                   ? DeviceKernel{stage, "dct", kDct[inverse_][coloured]}
                   : DeviceKernel{stage, "", kLifting[inverse_][coloured], layer_.transform->code};
      };
      launch(work_, kernel(true), tiles * colour, record);
      launch(work_, kernel(false), tiles * (layer_.channels - 3 * colour), record);
    }
  }

  std::vector<int> numbers;  // of the chunks that the window needs
  LayerRecord record{};

 private:
  // The levels that the launch at this level does at once.
  int halvings(int level) const { return layer_.is_dct() ? level - window_.level : 1; }

  const device::Chunk* write_chunks() const {
    const auto table = work_.table<device::Chunk>(numbers.size());
    const auto byte = [](int value) { return static_cast<unsigned char>(value); };
    std::ranges::transform(numbers, table.data, [&](int number) {
      const Chunk& chunk = layer_.chunks[number];
      const Band& band = layer_.bands[chunk.band];
      const float scale = band.scale[inverse_][layer_.colour ? std::min(chunk.channel, 3) : 3];
      return device::Chunk{chunk.channel,
                           chunk.y,
                           chunk.x,
                           scale,
                           byte(band.level),
                           byte(band.orientation),
                           byte(chunk.height),
                           byte(chunk.width),
                           byte(chunk.shift)};
    });
    return table.address;
  }

  const device::Geometry* write_geometry() {
    const auto table = work_.table<device::Geometry>(1);
    *(geometry_ = table.data) = {.levels = {},
                                 .coefficients = 0,
                                 .gain_q30 = std::llrint(std::ldexp(window_.gain, 30)),
                                 .gain = static_cast<float>(window_.gain),
                                 .chunks = static_cast<int>(numbers.size()),
                                 .channels = layer_.channels,
                                 .colour = layer_.colour,
                                 .depth = layer_.levels,
                                 .reduce = window_.level,
                                 .reversible = layer_.transform->reversible,
                                 .type = static_cast<int>(layer_.type),
                                 .low = layer_.low,
                                 .high = layer_.high,
                                 .offset = layer_.offset};
    for (int level = window_.level; level <= layer_.levels; ++level) place_level(level);
    return table.address;
  }

  void place_level(int number) {
    const Rect& span = window_.spans[number];
    device::Level& level = geometry_->levels[number];
    level.y0 = span.y0, level.x0 = span.x0, level.height = span.height(), level.width = span.width();
    level.full_height = ceil_shift(layer_.padded_height, number);
    level.full_width = ceil_shift(layer_.padded_width, number);

    // A wavelet also keeps the low band between two levels, and has a launch for each.
    const bool above = number > window_.level;
    const bool has_low_band = number == layer_.levels || (above && !layer_.is_dct());
    long long& used = geometry_->coefficients;
    for (int orientation : {kLL, kHL, kLH, kHH}) {
      if (orientation == kLL ? !has_low_band : !above || !layer_.band(number, orientation)) continue;
      level.band[orientation] = used;
      used += std::int64_t{layer_.channels} * level.height * level.width;
    }
    used += -used & (kCoefficientsInCacheLine - 1);
    if (!has_low_band) return;
    const auto tiles = [&](std::int64_t length, int side) {
      return static_cast<int>(((length << halvings(number)) + side - 1) / side);
    };
    level.tiles_down = tiles(level.height, device::kTileHeight);
    level.tiles_across = tiles(level.width, device::kTileWidth);
  }

  DeviceWork& work_;
  const Window& window_;
  const Layer& layer_;
  const bool inverse_;
  device::Geometry* geometry_ = nullptr;  // the host's copy
};

// The chunk's blocks that the window needs, as a bit for each of their slots.
Word blocks_in(const Window& window, const Chunk& chunk) {
  const Rect& span = window.spans[window.layer->bands[chunk.band].level];
  const Rect part{std::max(span.y0 - chunk.y, 0), std::min(span.y1 - chunk.y, chunk.height),
                  std::max(span.x0 - chunk.x, 0), std::min(span.x1 - chunk.x, chunk.width)};
  if (part.height() == chunk.height && part.width() == chunk.width) return ~Word{0} >> (64 - chunk.blocks());
  const Shape& shape = shape_of(chunk.height, chunk.width);
  Word blocks = 0;
  for (int row = part.y0 / 8; 8 * row < part.y1; ++row)
    for (int column = part.x0 / 8; 8 * column < part.x1; ++column)
      blocks |= Word{1} << shape.slot[row][column];
  return blocks;
}

// A block that holds only zeros, or lies outside the window, is left out.
void upload_maps(DeviceWork& work, const Window& window, LayerMaps& maps, DeviceWindow& placed) {
  const auto infos = work.table<ChunkMapInfo>(placed.chunks());
  const auto for_each_chunk = [&](const auto& visit) {
    ChunkMapInfo* info = infos.data;
    for (std::int64_t picture = 0; picture < window.pictures; ++picture) {
      const ChunkMaps* own = maps.picture(window.first_picture + picture);
      for (int number : placed.numbers) visit(window.layer->chunks[number], own[number], *info++);
    }
  };
  long long count = 0;
  for_each_chunk([&](const Chunk& chunk, const ChunkMaps& own, ChunkMapInfo& info) {
    const Word uploaded = own.top > own.low ? own.occupied & blocks_in(window, chunk) : 0;
    info = uploaded ? ChunkMapInfo{count, uploaded, own.top, own.low, own.refined} : ChunkMapInfo{};
    count += map_count(own.top, own.low) * std::popcount(uploaded);
  });
  const auto words = work.table<unsigned long long>(count);
  for_each_chunk([&](const Chunk& chunk, const ChunkMaps& own, const ChunkMapInfo& info) {
    const int blocks = chunk.blocks(), planes = own.top - own.low;
    unsigned long long* next = words.data + info.offset;
    for (Word left = info.uploaded; left; left &= left - 1) {
      const int slot = std::countr_zero(left);
      *next++ = own.sign[slot];
      for (int plane = 0; plane < planes; ++plane) *next++ = own.planes[plane * blocks + slot];
    }
  });
  placed.record.infos = infos.address, placed.record.words = words.address;
  launch(work, {kFromMaps, "maps", "from_maps"}, placed.chunks(), placed.record);
}

}  // namespace

LayerRecord coefficients_on_device(DeviceWork& work, const Window& window, LayerMaps& maps) {
  DeviceWindow placed(work, window, kInverse);
  upload_maps(work, window, maps, placed);
  return placed.record;
}

void synthesise_on_device(DeviceWork& work, const Window& window, LayerMaps& maps, const Samples& out) {
  DeviceWindow placed(work, window, kInverse);
  upload_maps(work, window, maps, placed);
  placed.transform(out);
}

const ChunkMapInfo* analyse_on_device(DeviceWork& work, const Layer& layer, const Samples& in,
                                      device::PlanePrices* prices) {
  const Window window(layer, 0, layer.pictures, 0, {0, layer.height, 0, layer.width});
  DeviceWindow placed(work, window, kForward);
  placed.transform(in);

  // There is room for every plane that a coefficient can have, whatever the samples turn out to hold.
  std::size_t blocks = 0;
  for (const Chunk& chunk : layer.chunks) blocks += chunk.blocks();
  work.allocate(layer.pictures * blocks * (1 + kMaxPlanes) * sizeof(Word), DeviceWork::kMaps);
  LayerRecord& record = placed.record;
  record.words = reinterpret_cast<unsigned long long*>(DeviceWork::start_of(DeviceWork::kMaps));
  record.words_used = reinterpret_cast<unsigned long long*>(DeviceWork::start_of(DeviceWork::kResults));
  record.infos = reinterpret_cast<ChunkMapInfo*>(
      work.allocate(placed.chunks() * sizeof(ChunkMapInfo), DeviceWork::kResults));
  record.prices = prices;
  if (prices) launch(work, {kPrices, "maps", "price_planes"}, placed.chunks(), record);
  launch(work, {kToMaps, "maps", "to_maps"}, placed.chunks(), record);
  return record.infos;
}

LayerMaps downloaded_maps(const Layer& layer, const ChunkMapInfo* infos, const Downloads& downloads) {
  LayerMaps maps(layer, 0, layer.pictures);
  const auto* info = reinterpret_cast<const ChunkMapInfo*>(downloads.result(infos));
  ChunkMaps* next = maps.chunks.data();
  for (std::int64_t picture = 0; picture < layer.pictures; ++picture) {
    for (const Chunk& chunk : layer.chunks) {
      const auto [offset, uploaded, top, low, refined] = *info++;
      const std::size_t count = map_count(top, low) * chunk.blocks(), size = downloads.maps.size();
      // The check of a faulty device must end in an error, and not in a crash.
      if (top > kMaxPlanes || count > size || static_cast<std::size_t>(offset) > size - count)
        throw std::invalid_argument("a chunk's maps lie outside the words");
      Word* sign = count ? &downloads.maps[offset] : nullptr;
      *next++ = {.sign = sign,
                 .planes = count ? sign + chunk.blocks() : nullptr,
                 .occupied = 0,
                 .top = top,
                 .low = low,
                 .refined = 0};
    }
  }
  return maps;
}

}  // namespace gpc
