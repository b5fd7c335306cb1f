// Maps in the form that gpucodec/_format/maps.py gives them, for the back ends outside the extension.
#pragma once

#include <span>

#include "geometry.h"

namespace gpc {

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
