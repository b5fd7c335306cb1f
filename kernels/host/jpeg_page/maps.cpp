#include "maps.h"

#include <bit>

namespace gpc::jpeg_page {

// Halvings that would only undo a component's upsampling are left out, and so is that upsampling.
Plane::Plane(const Component& component, int reduce) {
  const int spared =
      std::min(reduce, std::countr_zero(static_cast<unsigned>(component.down | component.across)));
  level = reduce - spared;
  height = ceil_shift(component.height, level), width = ceil_shift(component.width, level);
  down = component.down >> spared, across = component.across >> spared;
  smooth = down <= 2 && (across == 1 ? down == 2 : across == 2 && width > 2);
}

Rect Plane::samples_for(Rect pixels) const {
  const int above = smooth && down == 2, beside = smooth && across == 2;
  return {std::max(pixels.y0 - above, 0) / down, std::min(ceil_div(pixels.y1 + above, down), height),
          std::max(pixels.x0 - beside, 0) / across, std::min(ceil_div(pixels.x1 + beside, across), width)};
}

Rect Plane::blocks_for(Rect pixels) const {
  const Rect rect = samples_for(pixels);
  const int bits = kLevels - level;
  return {rect.y0 >> bits, ceil_shift(rect.y1, bits), rect.x0 >> bits, ceil_shift(rect.x1, bits)};
}

PageMaps::PageMaps(const Layout& layout, const StoredPayload& stored, std::uint64_t first_substream,
                   int reduce, Rect pixels, ThreadPool& pool) {
  for (const Component& component : layout.components()) planes.emplace_back(component, reduce);
  groups.reserve(layout.groups().size());  // the parts point into it
  std::vector<Part> parts;
  for (const auto& [first, dc, ac] : layout.groups()) {
    const Plane& plane = planes[first];
    groups.push_back({first, Window(dc, 0, 1, 0, plane.blocks_for(pixels)), std::nullopt});
    parts.push_back({&groups.back().dc_window, first_substream});
    first_substream += dc.substreams();
    if (plane.level < kLevels)
      parts.push_back({&groups.back().ac_window.emplace(ac, 0, 1, plane.level, plane.samples_for(pixels)),
                       first_substream});
    first_substream += ac.substreams();
  }
  decoded_ = decode_payload(stored, parts, pool);
  LayerMaps* next = decoded_.layers.data();
  for (OfGroup& group : groups) group.dc = next++, group.ac = group.ac_window ? next++ : nullptr;
}

std::size_t dc_bytes(const Layer& layer, Rect blocks) {
  return sizeof(std::int16_t) * layer.channels * blocks.height() * blocks.width();
}

Samples dc_samples(const Layer& layer, Rect blocks, char* memory) {
  const std::ptrdiff_t item = sizeof(std::int16_t), row = item * blocks.width();
  return {memory, layer.type, {0, row * blocks.height(), row, item}, 0, blocks, layer.low, layer.high,
          0,      false};
}

}  // namespace gpc::jpeg_page
