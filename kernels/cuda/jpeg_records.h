// What the host tells the kernels of jpeg.cu. kernels/host/jpeg_page/device.cpp fills these records in, and
// both compilers read this one file.
#pragma once

#include "records.h"

// A thread block transforms so many of a JPEG's blocks, or makes a tile of so many pixels.
[[maybe_unused]] constexpr int kDctBlocks = 32, kPixelTileHeight = 16, kPixelTileWidth = 64;
// The components of a colour space.
constexpr int kJpegComponents = 4;

// A rectangle of one component's blocks.
struct JpegBlocksRecord {
  const Geometry* geometry;  // of the AC layer's window, whose spans hold just these blocks
  const int* ac;             // null at level 3
  const short* dc;           // [row][column], of this component
  unsigned char* samples;    // [row][column], with 8 >> level of each for a block
  int channel, rows, columns, level;
  unsigned short steps[64];
};

// Where a component's samples are, and how they cover the pixels.
struct JpegPlane {
  long long origin;  // the offset that the sample (0, 0) would have
  int stride, height, width, down, across, smooth;
};

// A rectangle of one page's pixels.
struct JpegPixelsRecord {
  const unsigned char* samples;  // of all components
  char* out;
  long long channel_stride, row_stride, column_stride;
  int y0, x0, height, width;
  int components, from_ycbcr, first_inverted;
  JpegPlane planes[kJpegComponents];
};
