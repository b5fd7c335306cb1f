#include "cells.h"

#include <algorithm>
#include <cstring>

#include "nets.h"

namespace gpc::context {
namespace {

constexpr int kNoSibling = 4;
constexpr int kSiblings[4][2] = {{kNoSibling, kNoSibling}, {kLH, kHH}, {kHL, kHH}, {kHL, kLH}};
constexpr int kBitsIn[16] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};

}  // namespace

Cells::Cells(std::span<const Member> members) : channels_(members.empty() ? 0 : members[0].layer->channels) {
  box_of_.reserve(members.size());
  const Chunk* last = nullptr;
  for (const Member& member : members) {
    const Chunk& chunk = *member.chunk;
    const Band& band = member.band();
    const bool same_picture = last && last < &chunk;
    const Rect rect{chunk.y, chunk.y + chunk.height, chunk.x, chunk.x + chunk.width};
    if (!same_picture || boxes_.back().band_level != band.level)
      boxes_.push_back(
          {rect, band.level, 0, 0, same_picture && boxes_.back().band_level == band.level + 1, {}});
    Box& box = boxes_.back();
    box.rect = {std::min(box.rect.y0, rect.y0), std::max(box.rect.y1, rect.y1),
                std::min(box.rect.x0, rect.x0), std::max(box.rect.x1, rect.x1)};
    box.levels = std::max(box.levels, member.shape->root + 1);
    box.orientations |= 1u << band.orientation;
    box_of_.push_back(static_cast<std::uint32_t>(boxes_.size() - 1));
    last = &chunk;
  }
  std::ptrdiff_t start = 0;
  for (Box& box : boxes_) {
    for (int level = 0; level < box.levels; ++level) {
      const std::ptrdiff_t stride = ceil_shift(box.rect.width(), level) + 4;
      const std::ptrdiff_t size = (ceil_shift(box.rect.height(), level) + 2) * stride;
      largest_stride_ = std::max(largest_stride_, stride);
      start += 2 * stride + 4;
      box.grids[level] = {start, size, stride};
      start += size * channels_ * kBitsIn[box.orientations];
    }
    box.end = (start + 31) / 32 * 32;
  }
  size_ = (start + 63) / 32 * 32;
  values_ = Scratch(2 * size_);
  std::memset(values_.data(), 0, 2 * size_);
}

void Cells::age() { net_loops(0).age(values_.data<Cell>(), values_.data<Cell>() + size_, awake_); }

Cell* Cells::at(const Box& box, int level, int orientation, int channel, int y, int x) const {
  if (!(box.orientations >> orientation & 1) || channel < 0 || level >= box.levels) return nullptr;
  const auto& [start, size, stride] = box.grids[level];
  const std::ptrdiff_t before = kBitsIn[box.orientations & ((1u << orientation) - 1)];
  return values_.data<Cell>() + start + (before * channels_ + channel) * size +
         ((y - box.rect.y0) >> level) * stride + ((x - box.rect.x0) >> level);
}

void Cells::view(std::size_t index, const Member& member, int level, View& view) const {
  const Box& box = boxes_[box_of_[index]];
  const Chunk& chunk = *member.chunk;
  const int orientation = member.band().orientation, finer_level = std::max(level - 1, 0);
  const auto same = [&](int of, int back) {
    return at(box, level, of, chunk.channel - back, chunk.y, chunk.x);
  };
  const Cell *first = same(kSiblings[orientation][0], 0), *second = same(kSiblings[orientation][1], 0);
  const Cell *last = same(orientation, 1), *parent = nullptr;
  view.origin = same(orientation, 0);
  view.to_signed = static_cast<std::ptrdiff_t>(size_);
  view.strides[View::kSame] = box.grids[level].stride;
  view.strides[View::kFiner] = box.grids[finer_level].stride;
  view.strides[View::kParent] = 0;
  view.parent_shift = level == 0;
  if (box.follows_parent) {
    const Box& above = (&box)[-1];
    const int y = chunk.y >> 1, x = chunk.x >> 1;
    if (above.rect.y0 <= y && y < above.rect.y1 && above.rect.x0 <= x && x < above.rect.x1)
      parent = at(above, finer_level, orientation, chunk.channel, y, x);
    view.strides[View::kParent] = above.grids[finer_level].stride;
  }

  int count = 0, grid = View::kSame;
  view.present = 0;
  std::fill_n(view.grid_taps, View::kGrids, 0);
  const auto tap = [&](const Cell* cells, int row, int column = -1) {
    if (cells) view.taps[count] = cells + row * view.strides[grid] + column, view.present |= 1u << count;
    view.grid_taps[grid] |= 1u << count++;
  };
  for (int row : {-1, 0, 1}) tap(last, row);
  tap(same(orientation, 2), 0), tap(first, 0), tap(second, 0);
  const Cell* own = view.origin;
  if (level) {
    for (int row : {-1, 0, 1}) tap(own, row);
  } else {
    for (const Cell* sibling : {first, second}) tap(sibling, orientation == kHL ? -1 : 1);
    tap(own, -2, -1), tap(own, -1, -2), tap(own, 0, -3), tap(own, 0, 1), tap(own, 1, -1), tap(own, 2, -2);
  }
  ++grid;
  if (level) {
    const Cell* finer = at(box, finer_level, orientation, chunk.channel, chunk.y, chunk.x);
    for (int row : {-1, 0, 1, 2}) tap(finer, row);
  }
  ++grid;
  for (int reach = level > 0, row = -reach; row <= reach; ++row) tap(parent, row);
}

}  // namespace gpc::context
