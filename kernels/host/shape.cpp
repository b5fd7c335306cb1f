#include "shape.h"

#include <algorithm>
#include <atomic>
#include <memory>

namespace gpc {
namespace {

void build(Shape& shape, int height, int width) {
  const auto exists = [&](int level, int set) {
    return morton_column(set >> 1) << level < height && morton_column(set) << level < width;
  };
  const auto mark = [&](int level, int set, int bit) {
    if (!exists(level, set)) return;
    bool last = true;
    for (int later = set + 1; later & 3; ++later) last &= !exists(level, later);
    (last ? shape.last : shape.first)[kLevelStart[level] + bit / 64] |= Word{1} << bit % 64;
  };
  for (shape.root = 3; 1 << shape.root < std::max(height, width);) ++shape.root;
  shape.whole = height % 8 == 0 && width % 8 == 0;
  for (int block = 0; block < 64; ++block) {
    if (!exists(3, block)) continue;
    const int slot = shape.blocks++, row = morton_column(block >> 1);
    shape.block_exists |= Word{1} << block;
    shape.slot[row][morton_column(block)] = static_cast<std::uint8_t>(slot);
    shape.row_slots[row] |= Word{1} << slot;
    for (int level = 0, sets = 64; level < 3; ++level, sets /= 4)
      for (int set = 0; set < sets; ++set) mark(level, block * sets + set, slot * sets + set);
  }
  for (int level = 3, sets = 64; level < 6; ++level, sets /= 4)
    for (int set = 0; set < sets; ++set) mark(level, set, set);
}

std::atomic<const Shape*> shapes[64][64];  // built on first use, and kept

}  // namespace

const Shape& shape_of(int height, int width) {
  auto& entry = shapes[height - 1][width - 1];
  const Shape* known = entry.load(std::memory_order_acquire);
  if (known) return *known;
  auto shape = std::make_unique<Shape>();
  build(*shape, height, width);
  return entry.compare_exchange_strong(known, shape.get()) ? *shape.release() : *known;
}

}  // namespace gpc
