// What a rectangle of pixels needs of a JPEG page's components and layers, and the maps of that.
#pragma once

#include "layout.h"

namespace gpc::jpeg_page {

// The samples of one component that pixels are made from.
struct Plane {
  Plane(const Component& component, int reduce);
  Rect samples_for(Rect pixels) const;
  Rect blocks_for(Rect pixels) const;

  int level;          // a block gives 8 >> level samples a side
  int height, width;  // in those samples
  int down, across;   // the pixels that one of them covers
  bool smooth;        // whether they are interpolated, and not just repeated
};

// Decodes the substreams that the pixels need, which are counted in the picture after `reduce` halvings.
class PageMaps {
 public:
  struct OfGroup {
    int first_component;
    Window dc_window;                 // of the blocks
    std::optional<Window> ac_window;  // none at level 3
    LayerMaps *dc = nullptr, *ac = nullptr;
  };

  PageMaps(const Layout& layout, const StoredPayload& stored, std::uint64_t first_substream, int reduce,
           Rect pixels, ThreadPool& pool);

  std::vector<Plane> planes;  // by component
  std::vector<OfGroup> groups;

 private:
  Decoded decoded_;
};

// The bytes that the DC coefficients of a rectangle of a layer take, and a view of them in that much memory.
std::size_t dc_bytes(const Layer& layer, Rect blocks);
Samples dc_samples(const Layer& layer, Rect blocks, char* memory);

}  // namespace gpc::jpeg_page
