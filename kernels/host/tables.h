// The flat tables in which geometry and maps cross from Python. gpucodec/_coders/tables.py writes them.
#pragma once

#include <span>

#include "geometry.h"

namespace gpc {

Layer read_layer(std::span<const std::int32_t> table);
Window read_window(const Layer& layer, std::span<const std::int64_t> table);

// The arrays of gpucodec._format.maps.Maps.
struct MapTables {
  std::span<std::uint8_t> top, low, refined;
  std::span<std::int64_t> offset;
  std::span<Word> words;
};

// Points the maps into the tables.
void import_maps(const MapTables& tables, LayerMaps& maps);
std::size_t exported_words(const LayerMaps& maps);
void export_maps(const LayerMaps& maps, const MapTables& tables);

}  // namespace gpc
