#include "map_tables.h"

#include <algorithm>

namespace gpc {
namespace {

void require(bool condition, const char* problem) {
  if (!condition) throw std::invalid_argument(problem);
}

int map_count(const ChunkMaps& maps) { return maps.top > maps.low ? maps.top - maps.low + 1 : 0; }

}  // namespace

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
