// What the decoder knows of each coefficient and set, as one small number, and which of them a decision sees.
#pragma once

#include "../substream.h"

namespace gpc::context {

using Cell = std::int8_t;
// A set's Morton number among those of its level in the chunk.
using Set = std::uint16_t;

constexpr int kFresh = 8, kLargest = 40, kTaps = 16, kLevels = 7;

struct Position {
  std::uint8_t y, x;
};
inline constexpr auto kPositions = [] {
  std::array<Position, 4096> table{};
  for (int set = 0; set < 4096; ++set)
    table[set] = {static_cast<std::uint8_t>(morton_column(set >> 1)),
                  static_cast<std::uint8_t>(morton_column(set))};
  return table;
}();

// How the sets of one level in one chunk see the cells. A tap is four cells of a row.
struct View {
  enum Grid { kSame, kFiner, kParent, kGrids };

  Cell* origin;
  std::ptrdiff_t to_signed;  // from a cell, which is a size, to its copy with the coefficient's sign
  std::ptrdiff_t strides[kGrids];
  int parent_shift;
  const Cell* taps[kTaps];     // for the chunk's first set
  unsigned present;            // a bit for each tap whose grid exists
  unsigned grid_taps[kGrids];  // a bit for each tap of the grid

  bool has_parent() const { return present & grid_taps[kParent]; }
  GPC_INLINE std::ptrdiff_t offset(int grid, Set set) const {
    const int shift = grid == kParent ? parent_shift : 0;
    const Position at = kPositions[set];
    return ((at.y >> shift) * strides[grid] + (at.x >> shift)) * (grid == kFiner ? 2 : 1);
  }
};

class Cells {
 public:
  explicit Cells(std::span<const Member> members);

  std::ptrdiff_t largest_stride() const { return largest_stride_; }
  // Before each plane, since its threshold is half the last one's.
  void age();
  // Before a chunk's cells are first written. Until then, ageing them may be skipped.
  void wake(std::size_t index) { awake_ = std::max(awake_, boxes_[box_of_[index]].end); }
  void view(std::size_t index, const Member& member, int level, View& view) const;

 private:
  // The cells of one picture's bands of one level: a grid for each set level, orientation and channel.
  // Two rows and four columns of zeros lie between the grids.
  struct Box {
    Rect rect;
    int band_level, levels;
    unsigned orientations;  // a bit for each
    bool follows_parent;
    struct {
      std::ptrdiff_t start, size, stride;
    } grids[kLevels];
    std::size_t end = 0;
  };

  // The cell of the set that holds a coefficient. Null if there is no such grid.
  Cell* at(const Box& box, int level, int orientation, int channel, int y, int x) const;

  std::vector<Box> boxes_;
  std::vector<std::uint32_t> box_of_;
  int channels_;
  Scratch values_;
  std::size_t size_ = 0, awake_ = 0;
  std::ptrdiff_t largest_stride_ = 0;
};

}  // namespace gpc::context
