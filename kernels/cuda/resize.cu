// Resizing, as gpucodec/_backends/numpy/resize.py states it. A thread makes one pixel, in every channel.
#include "common.cuh"

// An array of [channel, row, column], with strides in bytes.
struct Planes {
  char* data;
  i64 channel_stride, row_stride, column_stride;
};

// For each sample of the result, the table holds its first source sample and then `taps` weights.
// Nearest has no weights.
struct Axis {
  i64 table, taps, length;
};

struct Job {
  Planes source, target;
  Axis rows, columns;
  i64 channels, type;
  const char* lookup;  // null, or the target's value for each channel and byte
  i64 lookup_size;
};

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

__device__ inline void copy_item(const char* from, char* to, i64 size) {
  if (size == 1) copy_item<unsigned char>(from, to);
  if (size == 2) copy_item<unsigned short>(from, to);
  if (size == 4) copy_item<u32>(from, to);
  if (size == 8) copy_item<u64>(from, to);
}

template <class S>
__device__ void make_pixel(const Job& job, const int* row, const int* column, char* to) {
  const char* from = job.source.data + row[0] * job.source.row_stride + column[0] * job.source.column_stride;
  for (int channel = 0; channel < job.channels; ++channel) {
    Sum<S> across;
    for (int x = 0; x < job.columns.taps; ++x) {
      Sum<S> down;
      for (int y = 0; y < job.rows.taps; ++y)
        down.add(*reinterpret_cast<const S*>(from + y * job.source.row_stride + x * job.source.column_stride),
                 row[1 + y]);
      across.add(down.rounded(), column[1 + x]);
    }
    if (job.lookup) {
      const int byte = job.rows.taps ? int(across.rounded()) : *reinterpret_cast<const unsigned char*>(from);
      copy_item(job.lookup + (256 * channel + byte) * job.lookup_size, to, job.lookup_size);
    } else if (job.rows.taps) {
      *reinterpret_cast<S*>(to) = across.rounded();
    } else {
      copy_item(from, to, sizeof(S));
    }
    from += job.source.channel_stride, to += job.target.channel_stride;
  }
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    resize(const Job* jobs, const int* starts, int count, const int* tables) {
  const int item = find_item(starts, count);
  const Job& job = jobs[item];
  const i64 pixel = i64(blockIdx.x - starts[item]) * kThreads + threadIdx.x;
  const i64 y = pixel / job.columns.length, x = pixel - y * job.columns.length;
  if (y >= job.rows.length) return;
  const int* row = tables + job.rows.table + y * (1 + job.rows.taps);
  const int* column = tables + job.columns.table + x * (1 + job.columns.taps);
  char* to = job.target.data + y * job.target.row_stride + x * job.target.column_stride;
  // In the order of TYPES in gpucodec/_backends/resizing.py.
  if (job.type == 0) make_pixel<unsigned char>(job, row, column, to);
  if (job.type == 1) make_pixel<signed char>(job, row, column, to);
  if (job.type == 2) make_pixel<unsigned short>(job, row, column, to);
  if (job.type == 3) make_pixel<short>(job, row, column, to);
  if (job.type == 4) make_pixel<float>(job, row, column, to);
  if (job.type == 5) make_pixel<double>(job, row, column, to);
}
