// Pictures of cells. A cell stands for a pixel: it is an index into the table, or the pixel's own bytes.
#pragma once

#include <algorithm>
#include <cstring>

#include "../memory.h"
#include "block.h"

namespace gpc::palette {

GPC_INLINE Word load_word(const void* from) {
  Word word;
  std::memcpy(&word, from, sizeof word);
  return word;
}

// A stack of pictures. Each row has a margin on either side, and `kOverread` cells may be read from any cell.
template <class Cell>
class Cells {
 public:
  static constexpr int kMargin = 2, kOverread = 72;

  Cells(int count, int rows, int columns)
      : pictures(count),
        height(rows),
        width(columns),
        stride(columns + 2 * kMargin),
        memory_((stride * rows * count + kOverread) * sizeof(Cell)) {}

  Cell* row(int picture, int y) const {
    return memory_.data<Cell>() + (std::ptrdiff_t{picture} * height + y) * stride + kMargin;
  }
  // Repeats a row's first and last cells in its margins.
  void extend(Cell* cells) const {
    cells[-2] = cells[-1] = cells[0];
    cells[width] = cells[width + 1] = cells[width - 1];
  }

  int pictures, height, width;
  std::ptrdiff_t stride;

 private:
  Scratch memory_;
};

// Transposes a square that is one block wide. Each round moves one bit of a cell's row to its column.
template <class Cell>
GPC_INLINE void transpose_square(const Cell* from, std::ptrdiff_t from_stride, Cell* to,
                                 std::ptrdiff_t to_stride) {
  constexpr int kSide = Block<Cell>::kLanes;
  std::array<Block<Cell>, kSide> rows;
  for (int y = 0; y < kSide; ++y) rows[y] = Block<Cell>(from + y * from_stride);
  for (int round = 0; 1 << round < kSide; ++round) {
    const auto before = rows;
    for (int y = 0; y < kSide / 2; ++y)
      Block<Cell>::interleave(before[y], before[y + kSide / 2], rows[2 * y], rows[2 * y + 1]);
  }
  for (int y = 0; y < kSide; ++y) rows[y].store(to + y * to_stride);
}

template <class Cell>
void transpose(const Cell* from, std::ptrdiff_t from_stride, int height, int width, Cell* to,
               std::ptrdiff_t to_stride) {
  constexpr int kSide = Block<Cell>::kLanes;
  if (height < kSide || width < kSide) {
    for (int y = 0; y < height; ++y)
      for (int x = 0; x < width; ++x) to[x * to_stride + y] = from[y * from_stride + x];
    return;
  }
  constexpr int kBand = 64 / sizeof(Cell);  // so many rows at a time fill whole cache lines of the result
  for (int top = 0; top < height; top += kBand) {
    for (int column = 0; column < width; column += kSide) {
      for (int row = top; row < std::min(top + kBand, height); row += kSide) {
        const int y = std::min(row, height - kSide), x = std::min(column, width - kSide);  // the last overlap
        transpose_square(from + y * from_stride + x, from_stride, to + x * to_stride + y, to_stride);
      }
    }
  }
}

// The pictures before a pass, of `height` rows: their even rows are the columns of the pass before.
template <class Cell>
Cells<Cell> finer(const Cells<Cell>& coarse, int height) {
  Cells<Cell> fine(coarse.pictures, height, coarse.height);
  for (int picture = 0; picture < fine.pictures; ++picture) {
    transpose(coarse.row(picture, 0), coarse.stride, coarse.height, coarse.width, fine.row(picture, 0),
              2 * fine.stride);
    for (int y = 0; y < height; y += 2) fine.extend(fine.row(picture, y));
  }
  return fine;
}

// The opposite of `finer`.
template <class Cell>
Cells<Cell> coarser(const Cells<Cell>& fine) {
  Cells<Cell> coarse(fine.pictures, fine.width, ceil_shift(fine.height, 1));
  for (int picture = 0; picture < fine.pictures; ++picture) {
    transpose(fine.row(picture, 0), 2 * fine.stride, coarse.width, fine.width, coarse.row(picture, 0),
              coarse.stride);
    for (int y = 0; y < coarse.height; ++y) coarse.extend(coarse.row(picture, y));
  }
  return coarse;
}

}  // namespace gpc::palette
