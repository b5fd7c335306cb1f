// What the host tells the kernels of maps.cu, lifting.cu and dct.cu. kernels/host/device/layers.cpp fills
// these records in, and both compilers read this one file.
#pragma once

#ifdef __CUDACC__
#define GPC_ON_DEVICE __device__
#else
#define GPC_ON_DEVICE
#endif

// The samples that one thread block transforms. With halos, three channels of them fit in 48 KiB.
[[maybe_unused]] constexpr int kTileHeightLog2 = 5, kTileHeight = 1 << kTileHeightLog2;
[[maybe_unused]] constexpr int kTileWidthLog2 = 6, kTileWidth = 1 << kTileWidthLog2;
constexpr int kMaxLevels = 7, kSubstreamPlanes = 64;

// The span of one level that the device holds. Each band is [channel][height][width].
struct Level {
  long long band[4];  // where each orientation starts among a picture's coefficients
  int y0, x0, height, width;
  int full_height, full_width;  // of the level's whole low band
  int tiles_down, tiles_across;

  // (y, x) counts from the span's corner.
  GPC_ON_DEVICE long long at(int orientation, int channel, int y, int x) const {
    return band[orientation] + (static_cast<long long>(channel) * height + y) * width + x;
  }
};

// Where the device keeps the coefficients of one picture of a window.
struct Geometry {
  Level levels[kMaxLevels + 1];
  long long coefficients;  // in each picture
  long long gain_q30;      // undoes the gain of the low band at level `reduce`
  float gain;
  int chunks, channels, colour, depth, reduce, reversible;
  int type, low, high, offset;
};

struct Chunk {
  int channel, y, x;
  float scale;  // the quantiser's factor, in the direction of the work
  unsigned char level, orientation, height, width, shift;
};

// Where a chunk's maps are among the words, and which planes they hold, as in gpucodec/_format/maps.py.
// A decoder's are packed more tightly: only the blocks that matter are there, each with its sign word and
// then its planes from `low` up.
struct ChunkMapInfo {
  long long offset;
  unsigned long long uploaded;  // for a decoder, a bit for each of the chunk's blocks, in their order
  unsigned char top, low, refined;
};

// What each substream plane of a file's layers of one rank would cost, and the lowest that is worth fetching.
struct PlanePrices {
  unsigned long long costs[kSubstreamPlanes];  // in quarters of a bit
  int floor;
};

// One file that has a byte budget.
struct BudgetRecord {
  PlanePrices* prices;  // for each rank, in rising order
  int ranks;
  long long allowance;  // in quarters of a bit
};

// One layer of one file, for one launch.
struct LayerRecord {
  const Geometry* geometry;
  const Chunk* chunks;
  char* samples;
  long long picture_stride, channel_stride, row_stride, column_stride;  // in bytes
  void* coefficients;                                                   // int if reversible, else float
  ChunkMapInfo* infos;                                                  // [picture][chunk]
  unsigned long long* words;                                            // the maps
  unsigned long long* words_used;  // an encoder's count of the words, which all its layers share
  PlanePrices* prices;             // null unless an encoder has a budget
  int level;                       // that a transform's launch works on
};
