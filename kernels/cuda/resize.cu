// Resizing, as gpucodec/_backends/numpy/resize.py states it. A thread makes one pixel, in every channel.
#include "common.cuh"
#include "resize_record.h"

static_assert(kThreads == kResizeThreads, "the host counts the blocks");
constexpr int kOne = 1 << kWeightBits;

// A sum of weighted integers.
template <class S>
struct Sum {
  int total = kOne / 2;
  __device__ void add(S sample, int weight) { total += sample * weight; }
  __device__ S rounded() const { return S(total >> kWeightBits); }
};

template <>
struct Sum<double> {
  double total = 0;
  // A weight of zero does not let a NaN through.
  __device__ void add(double sample, int weight) { total += weight ? sample * (weight * (1.0 / kOne)) : 0; }
  __device__ double rounded() const { return total; }
};

__device__ inline float flushed(float value) { return value < 0x1p-126f && value > -0x1p-126f ? 0 : value; }

template <>
struct Sum<float> {
  Sum<double> wide;
  __device__ void add(float sample, int weight) { wide.add(flushed(sample), weight); }
  __device__ float rounded() const { return flushed(float(wide.total)); }
};

template <class Bits>
__device__ void copy_item(const char* from, char* to) {
  *reinterpret_cast<Bits*>(to) = *reinterpret_cast<const Bits*>(from);
}

__device__ inline void copy_item(const char* from, char* to, int size) {
  if (size == 1) copy_item<unsigned char>(from, to);
  if (size == 2) copy_item<unsigned short>(from, to);
  if (size == 4) copy_item<u32>(from, to);
  if (size == 8) copy_item<u64>(from, to);
}

template <class S>
__device__ void make_pixel(const ResizeRecord& job, const int* row, const int* column, char* to) {
  const char* from = job.source + row[0] * job.source_strides.row + column[0] * job.source_strides.column;
  for (int channel = 0; channel < job.channels; ++channel) {
    Sum<S> across;
    for (int x = 0; x < job.column_taps; ++x) {
      Sum<S> down;
      for (int y = 0; y < job.row_taps; ++y)
        down.add(
            *reinterpret_cast<const S*>(from + y * job.source_strides.row + x * job.source_strides.column),
            row[1 + y]);
      across.add(down.rounded(), column[1 + x]);
    }
    if (job.lookup) {
      const int byte = job.row_taps ? int(across.rounded()) : *reinterpret_cast<const unsigned char*>(from);
      copy_item(job.lookup + (256 * channel + byte) * job.lookup_size, to, job.lookup_size);
    } else if (job.row_taps) {
      *reinterpret_cast<S*>(to) = across.rounded();
    } else {
      copy_item(from, to, sizeof(S));
    }
    from += job.source_strides.channel, to += job.target_strides.channel;
  }
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    resize(const ResizeRecord* jobs, const int* starts, int count) {
  const int item = find_item(starts, count);
  const ResizeRecord& job = jobs[item];
  const i64 pixel = i64(blockIdx.x - starts[item]) * kThreads + threadIdx.x;
  const i64 y = pixel / job.width, x = pixel - y * job.width;
  if (y >= job.height) return;
  const int* row = job.rows + y * (1 + job.row_taps);
  const int* column = job.columns + x * (1 + job.column_taps);
  char* to = job.target + y * job.target_strides.row + x * job.target_strides.column;
  // In the order of TYPES in gpucodec/_backends/resizing.py.
  if (job.type == 0) make_pixel<unsigned char>(job, row, column, to);
  if (job.type == 1) make_pixel<signed char>(job, row, column, to);
  if (job.type == 2) make_pixel<unsigned short>(job, row, column, to);
  if (job.type == 3) make_pixel<short>(job, row, column, to);
  if (job.type == 4) make_pixel<float>(job, row, column, to);
  if (job.type == 5) make_pixel<double>(job, row, column, to);
}
