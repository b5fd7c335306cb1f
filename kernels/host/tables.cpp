#include "tables.h"

#include <algorithm>
#include <bit>
#include <utility>

namespace gpc {
namespace {

void require(bool condition, const char* problem) {
  if (!condition) throw std::invalid_argument(problem);
}

template <class T>
class Cursor {
 public:
  explicit Cursor(std::span<const T> table) : rest_(table) {}

  std::span<const T> take(std::size_t count) {
    require(count <= rest_.size(), "a table is too short");
    return std::exchange(rest_, rest_.subspan(count)).first(count);
  }
  T next() { return take(1)[0]; }
  template <class... Fields>
  void read(Fields&... fields) {
    ((fields = static_cast<Fields>(next())), ...);
  }

 private:
  std::span<const T> rest_;
};

// What loops/lifting.h has loops for.
bool is_supported(const Layer& layer, const Step& step) {
  if (step.count < 1 || step.count > (!layer.reversible ? 1 : layer.centred ? 4 : 2)) return false;
  if (!layer.reversible)
    return layer.steps.size() == 4 && step.target == (&step - layer.steps.data() + 1) % 2;
  const int q15 = step.taps[0] * (1 << 15 >> step.shift);
  return step.shift <= 15 && (step.count > 1 || (q15 >= -32768 && q15 <= 32767));
}

int map_count(const ChunkMaps& maps) { return maps.top > maps.low ? maps.top - maps.low + 1 : 0; }

}  // namespace

Layer read_layer(std::span<const std::int32_t> table) {
  Cursor in(table);
  const auto next_float = [&] { return std::bit_cast<float>(in.next()); };
  Layer layer{};
  std::int64_t pictures_high;
  std::size_t steps, bands, chunks, streams;
  in.read(pictures_high, layer.pictures, layer.slab, layer.channels, layer.height, layer.width, layer.type);
  layer.pictures += pictures_high << 30;
  in.read(layer.low, layer.high, layer.offset, layer.colour, layer.levels, layer.rank, layer.narrow_levels);
  in.read(bands, chunks, streams);
  in.read(layer.reversible, layer.centred, layer.halo, layer.lone_shrink, layer.fresh_offset,
          layer.refined_offset, steps);
  require(steps <= 8, "a wavelet has at most 8 steps");
  layer.steps.resize(steps);
  for (Step& step : layer.steps) {
    in.read(step.target, step.sign, step.shift, step.count, step.lone);
    for (int& tap : step.taps) tap = in.next();
    step.lossy_tap = next_float();
    require(is_supported(layer, step), "the extension has no loop for one of the wavelet's steps");
  }
  for (float& factor : layer.dct_factors) factor = next_float();
  layer.bands.resize(bands);
  for (Band& band : layer.bands) {
    in.read(band.level, band.orientation, band.height, band.width, band.side, band.first, band.planes);
    band.rows = ceil_div(band.height, band.side), band.columns = ceil_div(band.width, band.side);
  }
  for (int direction = 0; direction < 2; ++direction)
    for (Band& band : layer.bands)
      for (float& scale : band.scale[direction]) scale = next_float();
  layer.chunks.resize(chunks);
  for (int Chunk::* field :
       {&Chunk::band, &Chunk::channel, &Chunk::y, &Chunk::x, &Chunk::height, &Chunk::width, &Chunk::shift})
    for (Chunk& chunk : layer.chunks) chunk.*field = in.next();
  const auto order = in.take(chunks), starts = in.take(streams + 1);
  layer.order.assign(order.begin(), order.end());
  layer.starts.assign(starts.begin(), starts.end());
  return layer;
}

Window read_window(const Layer& layer, std::span<const std::int64_t> table) {
  Cursor in(table);
  Window window{};
  window.layer = &layer;
  in.read(window.first_picture, window.pictures, window.level);
  window.gain = std::bit_cast<double>(in.next());
  window.spans.resize(layer.levels + 1);
  for (Rect& span : window.spans) in.read(span.y0, span.y1, span.x0, span.x1);
  const auto streams = in.take(in.next());
  window.streams.assign(streams.begin(), streams.end());
  return window;
}

void import_maps(const MapTables& tables, LayerMaps& maps) {
  const std::size_t count = maps.chunks.size();
  require(tables.top.size() == count && tables.low.size() == count && tables.offset.size() == count,
          "the maps do not have the layer's number of chunks");
  const std::vector<Chunk>& chunks = maps.layer->chunks;
  for (std::size_t i = 0; i < count; ++i) {
    ChunkMaps& chunk = maps.chunks[i];
    chunk.top = tables.top[i], chunk.low = tables.low[i];
    require(chunk.top <= kMaxPlanes, "a chunk has too many planes");
    if (!map_count(chunk)) continue;
    const std::size_t blocks = chunks[i % chunks.size()].blocks(), offset = tables.offset[i];
    require(offset <= tables.words.size() && map_count(chunk) * blocks <= tables.words.size() - offset,
            "a chunk's maps lie outside the words");
    chunk.sign = &tables.words[offset];
    chunk.planes = chunk.sign + blocks;
  }
}

std::size_t exported_words(const LayerMaps& maps) {
  const std::vector<Chunk>& chunks = maps.layer->chunks;
  std::size_t words = 0;
  for (std::size_t i = 0; i < maps.chunks.size(); ++i)
    words += map_count(maps.chunks[i]) * chunks[i % chunks.size()].blocks();
  return words;
}

void export_maps(const LayerMaps& maps, const MapTables& tables) {
  const std::vector<Chunk>& chunks = maps.layer->chunks;
  Word* next = tables.words.data();
  for (std::size_t i = 0, to = maps.first_picture * chunks.size(); i < maps.chunks.size(); ++i, ++to) {
    const ChunkMaps& chunk = maps.chunks[i];
    if (!map_count(chunk)) continue;
    const int blocks = chunks[i % chunks.size()].blocks();
    tables.top[to] = chunk.top, tables.low[to] = chunk.low, tables.refined[to] = chunk.refined;
    tables.offset[to] = next - tables.words.data();
    next = std::copy_n(chunk.planes, (chunk.top - chunk.low) * blocks, std::copy_n(chunk.sign, blocks, next));
  }
}

}  // namespace gpc
