// The distinct values of a tile: how they are found, ordered and put back into pixels.
// gpucodec/_pages/palette/table.py says the same in NumPy.
#pragma once

#include <optional>
#include <span>

#include "cells.h"
#include "pixels.h"

namespace gpc::palette {

constexpr int kMaxEntries = 65536;

// Pixels, one after the other.
using Table = std::vector<std::uint8_t>;

// A tile's distinct values in the order of their first use, and its rows as runs of them.
class Census {
 public:
  // Nothing, if there are more than `most` values.
  static std::optional<Census> of(const Pixels& tile, int most);

  int entries() const { return static_cast<int>(values_.size() / type_.size()); }
  // The values by rising sum of their samples, and the tile as indices into that table.
  template <class Cell>
  Table index(Cells<Cell>& cells) const;
  // The tile as colours.
  void colour(Cells<std::uint32_t>& cells) const;

 private:
  struct Run {
    std::uint32_t entry, length;
  };

  explicit Census(PixelType type) : type_(type) {}
  std::uint32_t find(const std::uint8_t* pixel, auto size);
  void count_row(const std::uint8_t* row, int width, auto size);
  template <class Cell>
  void spread(const std::vector<Cell>& by_entry, Cells<Cell>& cells) const;

  PixelType type_;
  Table values_;
  std::vector<std::uint32_t> slots_ = std::vector<std::uint32_t>(256);  // a hash table of entries, from 1
  Scratch runs_;
  std::size_t run_count_ = 0;
};

// Fills `out` from the cells from this picture, row and column on. Cells of four bytes are colours.
template <class Cell>
void paint(const Cells<Cell>& cells, int picture, int y, int x, std::span<const std::uint8_t> table,
           const Pixels& out);
void fill(const std::uint8_t* pixel, const Pixels& out);

// What a look at pixels spread over an array finds. See gpucodec/_pages/palette/look.py.
struct Look {
  Table pixels;
  int repeats, distinct;
  bool gray;
};
Look look_at(const Pixels& pixels);

}  // namespace gpc::palette
