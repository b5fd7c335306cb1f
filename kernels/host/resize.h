// Resizing a picture. gpucodec/_backends/resizing.py and gpucodec/_backends/numpy/resize.py are the
// statement.
#pragma once

#include "geometry.h"
#include "thread_pool.h"

namespace gpc {

constexpr int kWeightBits = 14;

// How one axis of the result is laid over the decoded samples.
struct ResizeAxis {
  double start, step;
  int source_length, length;
  bool nearest;

  // How many weights each sample of the result has. Nearest has none.
  int taps() const;
  std::size_t table_size() const { return std::size_t{1} * length * (1 + taps()); }
  // For each sample of the result: its first source sample, and then its weights.
  void write_table(std::int32_t* to) const;
};

// The rows and columns of the picture that are to fill the result.
struct Box {
  double y0, y1, x0, x1;
};

// What to decode for a resize, and how to resize it.
struct ResizePlan {
  // The picture may be halved `spare_levels` times more before it is resized.
  ResizePlan(const Box& box, int height, int width, int picture_height, int picture_width, int spare_levels,
             bool centred, bool nearest);

  int level = 0;  // further halvings
  Rect rect;      // at that level
  ResizeAxis rows, columns;
};

// An array of [channel, row, column], with strides in bytes.
struct Planes {
  char* data;
  std::array<std::ptrdiff_t, 3> strides;

  char* at(int channel, int y) const { return data + channel * strides[0] + y * strides[1]; }
  // A view in which a stored picture can be written so that this array, of this size, shows it upright.
  Planes as_stored(int orientation, int height, int width) const;
};

// The first four are those of Type.
enum class ResizeType { kUint8, kInt8, kUint16, kInt16, kFloat32, kFloat64 };

struct ResizeJob {
  Planes source, target;
  int channels;
  ResizeType type;
  ResizeAxis rows, columns;
  // For uint8 samples, if not null: the target's value for each, as [channel, 256] items of `lookup_size`.
  const char* lookup = nullptr;
  int lookup_size = 0;
};

void resize(const ResizeJob& job, ThreadPool& pool);

}  // namespace gpc
