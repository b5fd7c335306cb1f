#include "geometry.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

namespace gpc {
namespace {

constexpr int kChunk = 64, kCoarseChunk = 32, kCoarse = 3;
constexpr std::int64_t kSlabSamples = 1 << 16;

// Whether loops/lifting.h has a loop for each of the transform's steps.
constexpr bool has_loops(const Transform& transform) {
  for (int i = 0; i < transform.step_count; ++i) {
    const Step& step = transform.steps[i];
    const int q15 = step.shift <= 15 ? step.taps[0] * (1 << 15 >> step.shift) : 1 << 15;
    if (step.count < 1 || step.count > (!transform.reversible ? 1 : transform.centred ? 4 : 2)) return false;
    if (!transform.reversible && (transform.step_count != 4 || step.target != (i + 1) % 2)) return false;
    if (transform.reversible && (step.shift > 15 || (step.count == 1 && (q15 < -32768 || q15 > 32767))))
      return false;
  }
  return true;
}
static_assert(std::ranges::all_of(kTransforms, has_loops), "the extension has no loop for a wavelet's step");

int bits_of(std::int64_t value) {
  return static_cast<int>(std::bit_width(static_cast<std::uint64_t>(value)));
}

// How often an axis is split in `level` levels. An axis of length one is left alone.
int low_passes(int length, int level) { return std::min(level, bits_of(length - 1)); }

// The picture's error when one of the band's coefficients is off by one.
double weight_of(const Layer& layer, const Band& band) {
  const auto factor = [&](bool is_high, int length) {
    const int passes = low_passes(length, band.level);
    return is_high  ? layer.transform->high_norms[band.level - 1]
           : passes ? layer.transform->low_norms[passes - 1]
                    : 1;
  };
  return factor(band.orientation & kLH, layer.padded_height) *
         factor(band.orientation & kHL, layer.padded_width);
}

void add_band(Layer& layer, int level, int orientation) {
  const Transform& transform = *layer.transform;
  const auto extent = [&](bool is_high, int length) {
    return is_high ? ceil_shift(length, level - 1) - ceil_shift(length, level) : ceil_shift(length, level);
  };
  Band band{};
  band.level = level, band.orientation = orientation;
  band.height = extent(orientation & kLH, layer.padded_height);
  band.width = extent(orientation & kHL, layer.padded_width);
  if (!band.height || !band.width) return;
  band.side = level >= kCoarse ? kCoarseChunk : kChunk;
  band.rows = ceil_div(band.height, band.side), band.columns = ceil_div(band.width, band.side);
  const int gain_bits = layer.is_dct() ? layer.levels : transform.dc_gain != 1 ? level : 0;
  band.planes = std::clamp(bits_of(std::int64_t{layer.high} - layer.low) + 4 - layer.step_log2 + gain_bits, 1,
                           kMaxPlanes);
  const double weight = weight_of(layer, band), step = std::ldexp(1.0, layer.step_log2);
  for (int kind = 0; kind < 4; ++kind) {
    const double norm = (kind < 3 ? kColourNorms[kind] : 1) * (layer.is_dct() ? 2.0 / transform.block : 1);
    band.scale[0][kind] = static_cast<float>(norm * weight / step);
    band.scale[1][kind] = static_cast<float>(norm / weight * step);
  }
  layer.bands.push_back(band);
}

// The tiles of one group of levels, each of which has a substream.
struct Tiling {
  int first_substream = 0, height_log2 = 31, width_log2 = 31, columns = 1;
};

// Gives the number of substreams in a slab.
int tile(const Layer& layer, std::array<Tiling, kCoarse + 1>& groups) {
  int count = 0;
  for (int group = std::min(layer.levels, kCoarse); group >= std::min(layer.levels, 1); --group) {
    const int side = (layer.channels < 3 ? 10 : layer.channels < 12 ? 9 : 8) + (group == kCoarse ? 2 : 0);
    const int down = side + std::max(0, side - bits_of(layer.padded_width - 1));
    const int across = side + std::max(0, side - bits_of(layer.padded_height - 1));
    groups[group] = {count, down, across, ceil_shift(layer.padded_width, across)};
    count += ceil_shift(layer.padded_height, down) * groups[group].columns;
  }
  return count;
}

void add_chunks(Layer& layer, int index, const Tiling& tiling) {
  Band& band = layer.bands[index];
  band.first = static_cast<int>(layer.chunks.size());
  int shift = 0;
  if (layer.transform->reversible) std::frexp(0.85 * weight_of(layer, band), &shift);
  for (int channel = 0; channel < layer.channels; ++channel) {
    // All but chroma are one plane ahead.
    const bool ahead = layer.colour && layer.transform->reversible && channel != 1 && channel != 2;
    for (int y = 0; y < band.height; y += band.side) {
      for (int x = 0; x < band.width; x += band.side) {
        const int substream = tiling.first_substream +
                              (y >> (tiling.height_log2 - band.level)) * tiling.columns +
                              (x >> (tiling.width_log2 - band.level));
        layer.chunks.push_back({index, channel, y, x, std::min(band.side, band.height - y),
                                std::min(band.side, band.width - x), std::max(0, shift) + ahead, substream});
      }
    }
  }
}

// How many levels fit 16-bit arithmetic, even when a cut file overstates every coefficient by 13/32.
// A step that is not centred adds two coefficients before it multiplies. The planes of a centred wavelet's
// band overstate its coefficients fourfold or more.
int count_narrow_levels(const Layer& layer) {
  int narrow = 7;
  for (const Band& band : layer.bands)
    if (band.planes > (layer.transform->centred ? 16 : 14))
      narrow = std::min(narrow, std::max(band.level, 1) - 1);
  return narrow;
}

}  // namespace

Layer::Layer(const LayerFields& fields)
    : LayerFields(fields),
      padded_height(round_up(height, transform->block)),
      padded_width(round_up(width, transform->block)) {
  const std::int64_t samples =
      channels * std::min(std::int64_t{padded_height} * padded_width, kSlabSamples + 1);
  slab = std::max<std::int64_t>(1, kSlabSamples / std::max<std::int64_t>(1, samples));
  bands.reserve(1 + 3 * levels);
  add_band(*this, levels, kLL);
  for (int level = levels; level > 0; --level)
    for (int orientation : {kHL, kLH, kHH}) add_band(*this, level, orientation);
  narrow_levels = count_narrow_levels(*this);

  std::array<Tiling, kCoarse + 1> groups;
  const int substreams = samples <= kSlabSamples ? 1 : tile(*this, groups);
  std::int64_t count = 0;
  for (const Band& each : bands) count += std::int64_t{channels} * each.rows * each.columns;
  if (count >> 31) throw std::bad_alloc();
  chunks.reserve(count);
  for (int index = 0; index < static_cast<int>(bands.size()); ++index)
    add_chunks(*this, index, groups[std::min(bands[index].level, kCoarse)]);
  order_chunks(substreams);
}

void Layer::order_chunks(int slab_substreams) {
  starts.assign(slab_substreams + 1, 0);
  for (const Chunk& chunk : chunks) ++starts[chunk.substream];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  order.resize(chunks.size());
  for (int number = static_cast<int>(chunks.size()) - 1; number >= 0; --number)
    order[--starts[chunks[number].substream]] = number;
}

Window::Window(const Layer& of, std::int64_t first, std::int64_t count, int at_level, Rect rect)
    : layer(&of), first_picture(first), pictures(count), level(at_level) {
  for (int pass = low_passes(of.padded_height, level) + low_passes(of.padded_width, level); pass > 0; --pass)
    gain /= of.transform->dc_gain;
  spans[level] = rect;
  for (int above = level + 1; above <= of.levels; ++above) {
    const Rect& below = spans[above - 1];
    const int halo = of.transform->halo,
              unit = std::max(1, of.transform->block >> above);  // whole DCT blocks
    const auto start = [&](int edge) { return std::max(0, (edge >> 1) / unit * unit - halo); };
    const auto end = [&](int edge, int length) {
      return std::min(ceil_shift(length, above), round_up(ceil_shift(edge, 1), unit) + halo);
    };
    spans[above] = {start(below.y0), end(below.y1, of.padded_height), start(below.x0),
                    end(below.x1, of.padded_width)};
  }
  if (!pictures) return;
  const bool whole = level == 0 && rect.height() == of.height && rect.width() == of.width;
  const std::int64_t first_slab = first / of.slab;
  for (int local = 0; local < of.slab_substreams(); ++local) {
    const auto needed = [&](int number) { return needs(of.chunks[number]); };
    if (whole ||
        std::any_of(of.order.begin() + of.starts[local], of.order.begin() + of.starts[local + 1], needed))
      substreams.push_back(first_slab * of.slab_substreams() + local);
  }
  const std::size_t each = substreams.size();
  for (std::int64_t slab = first_slab + 1; slab * of.slab < first + pictures; ++slab)
    for (std::size_t i = 0; i < each; ++i)
      substreams.push_back(substreams[substreams.size() - each] + of.slab_substreams());
}

}  // namespace gpc
