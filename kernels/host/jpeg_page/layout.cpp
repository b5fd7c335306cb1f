#include "layout.h"

#include <algorithm>

namespace gpc::jpeg_page {
namespace {

constexpr int kLongestSide = 65535, kSmallestTileLog2 = 6;
constexpr int kQualities = 100, kListedSteps = 0, kStepsAsBefore = 255;

// The example tables of ITU-T T.81, annex K, for luma and chroma.
constexpr std::uint8_t kExampleSteps[2][64] = {
    {16, 11, 10, 16, 24,  40,  51,  61,  12, 12, 14, 19, 26,  58,  60,  55,  //
     14, 13, 16, 24, 40,  57,  69,  56,  14, 17, 22, 29, 51,  87,  80,  62,  //
     18, 22, 37, 56, 68,  109, 103, 77,  24, 35, 55, 64, 81,  104, 113, 92,  //
     49, 64, 78, 87, 103, 121, 120, 101, 72, 92, 95, 98, 112, 100, 103, 99},
    {17, 18, 24, 47, 99, 99, 99, 99, 18, 21, 26, 66, 99, 99, 99, 99,  //
     24, 26, 56, 99, 99, 99, 99, 99, 47, 66, 99, 99, 99, 99, 99, 99,  //
     99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99,  //
     99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99}};

// The coefficients are integers already, so this DCT counts as reversible.
constexpr Transform kJpegDct = [] {
  Transform transform = *transform_with(7);
  transform.code = kTransformCode, transform.reversible = true;
  return transform;
}();

Steps read_steps(FieldReader& reader, const Component* before) {
  const int code = reader.byte();
  reader.require(code <= 2 * kQualities || (code == kStepsAsBefore && before));
  if (code == kStepsAsBefore) return before->steps;
  Steps steps;
  if (code == kListedSteps) {
    for (std::uint16_t& step : steps) {
      const std::uint64_t value = reader.varint();
      reader.require(value <= 0xffff);
      step = static_cast<std::uint16_t>(value);
    }
    return steps;
  }
  const int quality = (code - 1) % kQualities + 1,
            percent = quality < 50 ? 5000 / quality : 200 - 2 * quality;
  std::ranges::transform(kExampleSteps[code > kQualities], steps.begin(), [&](int step) {
    return static_cast<std::uint16_t>(std::clamp((step * percent + 50) / 100, 1, 255));
  });
  return steps;
}

// As in a JPEG, some component has every sample along an axis, and each ratio divides the largest.
void check_ratios(std::span<const Component> components, int Component::* ratio) {
  const auto [least, most] = std::ranges::minmax_element(components, {}, ratio);
  for (const Component& component : components)
    FieldReader::require((*least).*ratio == 1 && (*most).*ratio % (component.*ratio) == 0);
}

LayerFields fields_of(int channels, int height, int width, const Transform& transform, int levels) {
  return {.pictures = 1,
          .channels = channels,
          .height = height,
          .width = width,
          .type = Type::kInt16,
          .low = -32768,
          .high = 32767,
          .offset = 0,
          .transform = &transform,
          .levels = levels,
          .colour = false,
          .step_log2 = 0,
          .rank = kBaseRank};
}

}  // namespace

Layer dc_layer(int block_rows, int block_columns, int levels, std::span<const Shifts> shifts) {
  Layer layer(
      fields_of(static_cast<int>(shifts.size()), block_rows, block_columns, *transform_with(0), levels));
  for (Chunk& chunk : layer.chunks) chunk.shift += shifts[chunk.channel][0];
  return layer;
}

Layer ac_layer(int block_rows, int block_columns, int tile_log2, std::span<const Shifts> shifts) {
  Layer layer(
      fields_of(static_cast<int>(shifts.size()), 8 * block_rows, 8 * block_columns, kJpegDct, kLevels));
  layer.colour = true;  // for the context coder alone
  const int dc_chunks = layer.bands[1].first;
  layer.bands.erase(layer.bands.begin());
  layer.chunks.erase(layer.chunks.begin(), layer.chunks.begin() + dc_chunks);
  const bool tiled = layer.slab_substreams() > 1;
  int first_substreams[kLevels + 1] = {}, substreams = 0;
  for (Band& band : layer.bands) {
    band.first -= dc_chunks, band.planes = 16;
    if (band.orientation != kHL) continue;
    first_substreams[band.level] = substreams;
    substreams += ceil_shift(band.height, tile_log2) * ceil_shift(band.width, tile_log2);
  }
  for (Chunk& chunk : layer.chunks) {
    chunk.shift = shifts[chunk.channel][chunk.band];
    const Band& band = layer.bands[--chunk.band];
    const int tile = (chunk.y >> tile_log2) * ceil_shift(band.width, tile_log2) + (chunk.x >> tile_log2);
    chunk.substream = tiled ? first_substreams[band.level] + tile : 0;
  }
  layer.order_chunks(tiled ? substreams : 1);
  return layer;
}

Layout::Layout(const PageHeader& header, int coding, FieldReader& reader)
    : count_(header.channels), dc_levels_(coding >> 4) {
  const int byte = reader.byte(), space = byte & 15;
  colour_space = ColourSpace(space), tile_log2_ = kSmallestTileLog2 + (byte >> 4);
  const int model = colour_space == ColourSpace::kGray  ? PageHeader::kGray
                    : colour_space <= ColourSpace::kRgb ? PageHeader::kRgb
                                                        : PageHeader::kCmyk;
  reader.require(coding < 128 && colour_space <= ColourSpace::kYcck && header.colour_model == model);
  reader.require(header.dtype == PageHeader::kUint8 && header.channel_axis == (count_ > 1 ? 2 : -1));
  reader.require(count_ == std::min(model, kMostComponents) &&
                 std::max(header.height, header.width) <= kLongestSide);
  for (int index = 0; index < count_; ++index) {
    Component& component = components_[index];
    const Component* before = index ? &component - 1 : nullptr;
    const int ratios = reader.byte();
    component.down = ratios & 15, component.across = ratios >> 4;
    reader.require(std::min(component.down, component.across) >= 1 &&
                   std::max(component.down, component.across) <= 4);
    component.height = ceil_div(header.height, component.down);
    component.width = ceil_div(header.width, component.across);
    const std::span nibbles = reader.take(kBands / 2);
    for (int band = 0; band < kBands; ++band) shifts_[index][band] = nibbles[band / 2] >> band % 2 * 4 & 15;
    component.steps = read_steps(reader, before);
    if (!before) continue;
    const bool joins = component.down == before->down && component.across == before->across;
    component.group = before->group + !joins, component.channel = joins ? before->channel + 1 : 0;
  }
  check_ratios(components(), &Component::down);
  check_ratios(components(), &Component::across);
}

const std::vector<Group>& Layout::groups() const {
  if (!groups_.empty()) return groups_;
  std::vector<Group> groups;
  for (int last = 0; last < count_; ++last) {
    if (last + 1 < count_ && components_[last + 1].channel) continue;
    const Component& component = components_[last];
    const int first = last - component.channel;
    const int rows = ceil_shift(component.height, 3), columns = ceil_shift(component.width, 3);
    const auto shifts = std::span(shifts_).subspan(first, component.channel + 1);
    groups.push_back(
        {first, dc_layer(rows, columns, dc_levels_, shifts), ac_layer(rows, columns, tile_log2_, shifts)});
  }
  return groups_ = std::move(groups);
}

}  // namespace gpc::jpeg_page
