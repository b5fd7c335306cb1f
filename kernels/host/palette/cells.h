// Pictures of cells. A cell stands for a pixel: it is an index into the table, or the pixel's own bytes.
#pragma once

#include <algorithm>
#include <cstring>

#include "../geometry.h"
#include "../memory.h"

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

// Exchanges the blocks of `bits` bits that lie across the diagonal of two rows.
GPC_INLINE void swap_across(Word& upper, Word& lower, int bits, Word mask) {
  const Word change = (upper >> bits ^ lower) & mask;
  upper ^= change << bits;
  lower ^= change;
}

// Transposes 8x8 cells.
template <class Cell>
GPC_INLINE void transpose_block(const Cell* from, std::ptrdiff_t from_stride, Cell* to,
                                std::ptrdiff_t to_stride) {
  if constexpr (sizeof(Cell) == 1) {
    Word rows[8];
    for (int y = 0; y < 8; ++y) rows[y] = load_word(from + y * from_stride);
    for (int y : {0, 1, 2, 3}) swap_across(rows[y], rows[y + 4], 32, 0x00000000ffffffff);
    for (int y : {0, 1, 4, 5}) swap_across(rows[y], rows[y + 2], 16, 0x0000ffff0000ffff);
    for (int y : {0, 2, 4, 6}) swap_across(rows[y], rows[y + 1], 8, 0x00ff00ff00ff00ff);
    for (int y = 0; y < 8; ++y) std::memcpy(to + y * to_stride, &rows[y], 8);
  } else {
    for (int x = 0; x < 8; ++x)
      for (int y = 0; y < 8; ++y) to[x * to_stride + y] = from[y * from_stride + x];
  }
}

template <class Cell>
void transpose(const Cell* from, std::ptrdiff_t from_stride, int height, int width, Cell* to,
               std::ptrdiff_t to_stride) {
  if (height < 8 || width < 8) {
    for (int y = 0; y < height; ++y)
      for (int x = 0; x < width; ++x) to[x * to_stride + y] = from[y * from_stride + x];
    return;
  }
  constexpr int kBand = 64;  // so many rows at a time fill whole cache lines of the result
  for (int top = 0; top < height; top += kBand) {
    for (int column = 0; column < width; column += 8) {
      for (int row = top; row < std::min(top + kBand, height); row += 8) {
        const int y = std::min(row, height - 8), x = std::min(column, width - 8);  // the last blocks overlap
        transpose_block(from + y * from_stride + x, from_stride, to + x * to_stride + y, to_stride);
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
