// What the passes do with a sample's neighbours: the mask's edges, the base's holes, and boxes. This serves
// the CUDA kernels and kernels/host/grid alike.
#pragma once

#include "grid_samples.cuh"

// ---- Edges ----

// (a - b) modulo kinds, for a and b below it.
GRID_FUNCTION unsigned char difference(unsigned char a, unsigned char b, unsigned char kinds) {
  return static_cast<unsigned char>(a - b + (a < b ? kinds : 0));
}

// (a + b) modulo kinds, likewise.
GRID_FUNCTION unsigned char sum(unsigned char a, unsigned char b, unsigned char kinds) {
  const unsigned char both = a + b;
  return both >= kinds ? both - kinds : both;
}

// ---- Holes ----
//
// A hole is interpolated from a half-size plane whose own holes are filled in the same way.

constexpr int kHole = -0x7fffffff - 1;

// One plane at one level. Level 0 is the base with its mask; the others mark their holes with kHole.
struct Plane {
  char* data;
  const unsigned char* mask;
  i64 bytes;
  int height, width;

  GRID_FUNCTION i64 size() const { return i64(height) * width; }
  GRID_FUNCTION int at(i64 index) const {
    return mask && mask[index] ? kHole : int(read(data + index * bytes, bytes, false));
  }
};

GRID_FUNCTION Plane plane_of(const HoleJob& job, i64 plane, int level) {
  const View& base = job.samples;
  int height = int(base.shape[2]), width = int(base.shape[3]);
  if (level == 0) {
    const i64 start = plane * height * width;
    return {base.data + start * base.bytes, job.mask + start, base.bytes, height, width};
  }
  int* data = job.pyramid;
  for (int below = 0; below < level; ++below) {
    if (below) data += base.shape[0] * base.shape[1] * height * width;
    height = (height + 1) / 2, width = (width + 1) / 2;
  }
  return {reinterpret_cast<char*>(data + plane * height * width), nullptr, 4, height, width};
}

GRID_FUNCTION i64 floor_divide(i64 value, i64 divisor) { return value / divisor - (value % divisor < 0); }

// Makes a sample of the half-size plane: the one at its place, or else the mean of the known ones around it.
GRID_FUNCTION void halve_sample(const Plane& fine, const Plane& coarse, int y, int x) {
  int value = fine.at(i64(2 * y) * fine.width + 2 * x);
  if (value == kHole) {
    int total = 0, weights = 0;
    for (int row = 2 * y - (y > 0); row <= 2 * y + 1 && row < fine.height; ++row)
      for (int column = 2 * x - (x > 0); column <= 2 * x + 1 && column < fine.width; ++column) {
        const int known = fine.at(i64(row) * fine.width + column),
                  weight = (2 - (row & 1)) * (2 - (column & 1));
        if (known != kHole) total += weight * known, weights += weight;
      }
    value = weights ? int(floor_divide(total, weights)) : coarse.size() == 1 ? 0 : kHole;
  }
  reinterpret_cast<int*>(coarse.data)[i64(y) * coarse.width + x] = value;
}

// The prediction of dd137, which so finds zeros to code inside a large hole.
GRID_FUNCTION int predicted(int a, int b, int c, int d) { return (9 * (b + c) - a - d + 8) >> 4; }

GRID_FUNCTION int clamped(int value, int low, int high) {
  return value < low ? low : value > high ? high : value;
}

// A column of the half-size plane, at a row of the full-size one.
GRID_FUNCTION int doubled_column(const Plane& coarse, int y, int column) {
  const int* top = reinterpret_cast<const int*>(coarse.data) + clamped(column, 0, coarse.width - 1);
  const auto at = [&](int offset) {
    return top[i64(clamped(y / 2 + offset, 0, coarse.height - 1)) * coarse.width];
  };
  return y & 1 ? predicted(at(-1), at(0), at(1), at(2)) : at(0);
}

// Fills a sample if it is a hole. The half-size plane has none left.
GRID_FUNCTION void fill_sample(const HoleJob& job, const Plane& fine, const Plane& coarse, int y, int x) {
  const i64 index = i64(y) * fine.width + x;
  if (fine.at(index) != kHole) return;
  const auto at = [&](int offset) { return doubled_column(coarse, y, x / 2 + offset); };
  const int guess = x & 1 ? predicted(at(-1), at(0), at(1), at(2)) : at(0);
  write(fine.data + index * fine.bytes, fine.bytes, clamped(guess, int(job.low), int(job.high)));
}

// ---- Boxes ----

// The source's samples that one sample of the result stands for.
struct Box {
  const char* corner;
  i64 height, width;
};

// The box in column x of the row that starts with `first`.
GRID_FUNCTION Box box_at(const BoxJob& job, const Box& first, i64 x) {
  const i64 side = i64(1) << job.halvings, left = job.source.shape[3] - x * side;
  return {first.corner + x * side * job.source.strides[3], first.height, left < side ? left : side};
}

// The first box of a row of the result, whose rows are counted through all its planes.
GRID_FUNCTION Box first_box(const BoxJob& job, i64 row) {
  const View& source = job.source;
  const i64 side = i64(1) << job.halvings, plane = row / job.samples.shape[2];
  const i64 top = (row - plane * job.samples.shape[2]) * side, left = source.shape[2] - top;
  return {address_of(source, (plane * source.shape[2] + top) * source.shape[3]), left < side ? left : side,
          0};
}

// What a sample adds to its box's total: itself, or for a mask whether it is zero.
GRID_FUNCTION i64 share_of(const BoxJob& job, const Box& box, i64 y, i64 x) {
  const View& source = job.source;
  const i64 value = read(box.corner + y * source.strides[2] + x * source.strides[3], source.bytes,
                         source.kind == kUnsigned);
  return job.rule == BoxJob::kMask ? value == 0 : value;
}

GRID_FUNCTION i64 total_of(const BoxJob& job, const Box& box) {
  i64 total = 0;
  for (i64 y = 0; y < box.height; ++y)
    for (i64 x = 0; x < box.width; ++x) {
      total += share_of(job, box, y, x);
      if (job.rule == BoxJob::kMask && total) return total;
    }
  return total;
}

GRID_FUNCTION void finish_box(const BoxJob& job, const Box& box, i64 index, i64 total) {
  const i64 count = box.height * box.width;
  const i64 value = job.rule == BoxJob::kMask   ? (total ? 0 : read(box.corner, 1, true))
                    : job.rule == BoxJob::kMean ? i64(bits_of(from_signed(total) / from_signed(count)))
                                                : floor_divide(2 * total + count, 2 * count);
  write(address_of(job.samples, index), job.samples.bytes, value);
}
