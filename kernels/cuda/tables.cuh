// What the host tells a kernel. gpucodec/_backends/cuda/tables.py fills these in, field for field.
#pragma once

#include "common.cuh"

enum Orientation { kLL, kHL, kLH, kHH };
enum SampleType { kUint8, kInt8, kUint16, kInt16, kInt32 };

// The span of one level that the device holds. Each band is [channel][height][width].
struct Level {
  i64 band[4];  // where each orientation starts among a picture's coefficients
  int y0, x0, height, width;
  int full_height, full_width;  // of the level's whole low band
  int tiles_down, tiles_across;

  // (y, x) counts from the span's corner.
  __device__ i64 at(int orientation, int channel, int y, int x) const {
    return band[orientation] + (i64(channel) * height + y) * width + x;
  }
};

struct Geometry {
  Level levels[kMaxLevels + 1];
  i64 coefficients;  // in each picture
  i64 gain_q30;      // undoes the gain of the low band at level `reduce`
  float gain;
  int chunks, channels, colour, depth, reduce, reversible;
  int type, low, high, offset;
};

struct Chunk {
  int channel, y, x;
  float scale;  // the quantiser's factor, in the direction of the work
  unsigned char level, orientation, height, width, shift;
};

// Where a chunk's maps are, as in gpucodec/_format/maps.py.
struct Held {
  i64 offset;
  unsigned char top, low, refined;
};

// One layer of one file.
struct Item {
  const Geometry* geometry;
  const Chunk* chunks;
  char* samples;
  i64 picture_stride, channel_stride, row_stride, column_stride;  // in bytes
  void* coefficients;                                             // int if reversible, else float
  Held* held;                                                     // [picture][chunk]
  const u64* words;                                               // a decoder's maps
  i64 word_count;
};

static_assert(sizeof(Geometry) == kGeometryBytes && sizeof(Chunk) == kChunkBytes &&
                  sizeof(Held) == kHeldBytes && sizeof(Item) == kItemBytes,
              "tables.py and tables.cuh disagree");

// A block's tile. Blocks run through [picture][group of channels][down][across].
struct Place {
  int picture, channel, down, across;
};

// Next to the samples, a colour layer's first three channels form one group, which has a launch of its own.
template <int kChannels>
__device__ Place find_place(const Geometry& geometry, const Level& level, int block, bool outermost) {
  const int first = kChannels == 1 && outermost && geometry.colour ? 3 : 0;
  const int groups = kChannels == 1 ? geometry.channels - first : 1;
  const int row = block / level.tiles_across, plane = row / level.tiles_down;
  return {plane / groups, first + plane % groups, row % level.tiles_down, block % level.tiles_across};
}

template <class T>
__device__ T* coefficients_of(const Item& item, int picture) {
  return static_cast<T*>(item.coefficients) + picture * item.geometry->coefficients;
}
