// Which sets exist in a chunk of some size.
#pragma once

#include "geometry.h"

namespace gpc {

// A map at level l has a bit for each set of 2^l x 2^l coefficients, in Morton order, so the children of a
// set are a nibble. Levels 0 to 2 leave out the 8x8 blocks that lie outside the chunk; a block's place among
// the others is its slot. Levels 3 to 5 are one word each, with nothing left out.
constexpr int kLevelStart[] = {0, 64, 80, 84, 85, 86, 87};
constexpr int kMapWords = 87;

struct Shape {
  int blocks;
  int root;    // the level of the set that covers the chunk, at least 3
  bool whole;  // no block is cut by an edge
  Word block_exists;
  std::uint8_t slot[8][8];
  Word row_slots[8];
  // By kLevelStart[level] + word: the last child that each set has, and its other children.
  Word first[kMapWords], last[kMapWords];
};

const Shape& shape_of(int height, int width);

// The column of a Morton number; that of morton >> 1 is its row.
constexpr int morton_column(int morton) {
  int column = 0;
  for (int bit = 0; bit < 6; ++bit) column |= (morton >> 2 * bit & 1) << bit;
  return column;
}

}  // namespace gpc
