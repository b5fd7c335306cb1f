// The inner loops of JPEG pages, which are compiled once for each instruction set, and the jobs that they do.
#pragma once

#include "maps.h"

namespace gpc::jpeg_page {

// The most blocks a side in a BlockJob, which are whole chunks of every band.
constexpr int kJobBlocks = 32;
// The most columns in a PixelJob, counted in the picture before it is reduced.
constexpr int kJobWidth = 1024;

// One component's DC coefficients and AC maps.
struct Coefficients {
  const Samples* dc;
  LayerMaps* ac;
  int channel;
  const Steps* steps;

  std::int16_t* dc_at(int row, int column) const {
    return reinterpret_cast<std::int16_t*>(dc->at(0, channel, row, column));
  }
};

// Some blocks of a component, to be moved between a JPEG's order and the layers'.
struct BlockJob {
  Coefficients layers;
  std::int16_t* blocks;  // of the whole component, as [row, column, 64]
  int columns;
  Rect rect;  // in blocks
};

struct PixelJob {
  ColourSpace colour_space;
  std::span<const Plane> planes;
  std::span<const Coefficients> coefficients;
  const Samples* out;
  Rect rect;
};

struct Loops {
  // False if a block is beyond the range in which builds of libjpeg-turbo agree on its samples.
  bool (*split_blocks)(const BlockJob&);
  void (*join_blocks)(const BlockJob&);
  void (*make_pixels)(const PixelJob&);
};

extern const Loops kPortableLoops, kAvx2Loops;

}  // namespace gpc::jpeg_page
