// From a JPEG's coefficients to libjpeg's pixels. docs/format-jpeg.md gives the arithmetic.
#include "common.cuh"
#include "jpeg_records.h"

static_assert(kThreads == 8 * kDctBlocks && kThreads % kPixelTileWidth == 0);

// What the pass down the columns leaves: [row][column][block]. The padding spreads a warp's stores over the
// banks.
using Columns = int[8][8][kDctBlocks + 8];

// One pass, without its rounding.
template <int N>
__device__ void multiply(const int (&in)[N], int (&out)[N]) {
  // The first halves of the matrices of size 1, 2, 4 and 8, from row N / 2 on.
  constexpr short kBases[8][8] = {JPEG_BASES};
#pragma unroll
  for (int x = 0; x < (N + 1) / 2; ++x) {
    int sums[2] = {};
#pragma unroll
    for (int u = 0; u < N; ++u) sums[u % 2] += kBases[N / 2 + x][u] * in[u];
    out[N - 1 - x] = sums[0] - sums[1];
    out[x] = sums[0] + sums[1];
  }
}

__device__ int coefficient(const JpegBlocksRecord& record, int block, int row, int column, int v, int u) {
  if (!(v | u)) return record.dc[block];
  const int bits = (v | u) > 3 ? 2 : (v | u) > 1, within = (1 << bits) - 1;
  const Level& level = record.geometry->levels[3 - bits];
  return record.ac[level.at(2 * (v >> bits) + (u >> bits), record.channel, (row << bits) + (v & within),
                            (column << bits) + (u & within))];
}

template <int N>
__device__ void invert_blocks(const JpegBlocksRecord& record, int first, Columns& columns) {
  const int count = record.rows * record.columns;
  int in[N], out[N];
  // Four neighbouring threads take half a row of a block, which is how level 1 has it.
  int place = threadIdx.x / 4 % kDctBlocks, block = first + place;
  const int u = threadIdx.x / (4 * kDctBlocks) * 4 + threadIdx.x % 4;
  if (u < N && block < count) {
    const int row = block / record.columns, column = block % record.columns;
#pragma unroll
    for (int v = 0; v < N; ++v)
      in[v] = short(u32(coefficient(record, block, row, column, v, u)) * record.steps[8 * v + u]);
    multiply(in, out);
#pragma unroll
    for (int y = 0; y < N; ++y) columns[y][u][place] = min(max((out[y] + (1 << 10)) >> 11, -32768), 32767);
  }
  __syncthreads();
  place = threadIdx.x % kDctBlocks, block = first + place;
  const int y = threadIdx.x / kDctBlocks;
  if (y >= N || block >= count) return;
#pragma unroll
  for (int x = 0; x < N; ++x) in[x] = columns[y][x][place];
  multiply(in, out);
  struct alignas(N) Row {
    unsigned char at[N];
  } samples;
#pragma unroll
  for (int x = 0; x < N; ++x) samples.at[x] = min(max(((out[x] + (1 << 17)) >> 18) + 128, 0), 255);
  const i64 row = block / record.columns * N + y;
  reinterpret_cast<Row*>(record.samples)[row * record.columns + block % record.columns] = samples;
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    jpeg_inverse_dct(const JpegBlocksRecord* records, const int* starts, int count) {
  __shared__ Columns columns;
  const int item = find_item(starts, count), first = (blockIdx.x - starts[item]) * kDctBlocks;
  const JpegBlocksRecord& record = records[item];
  if (record.level == 0) invert_blocks<8>(record, first, columns);
  if (record.level == 1) invert_blocks<4>(record, first, columns);
  if (record.level == 2) invert_blocks<2>(record, first, columns);
  if (record.level == 3) invert_blocks<1>(record, first, columns);
}

__device__ int upsampled(const unsigned char* samples, const JpegPlane& plane, int y, int x) {
  const auto at = [&](int row, int column) {
    return samples[plane.origin + i64(row) * plane.stride + column];
  };
  if (!plane.smooth) return plane.down * plane.across == 1 ? at(y, x) : at(y / plane.down, x / plane.across);
  const bool tall = plane.down == 2, wide = plane.across == 2;
  const int row = y >> tall, other_row = tall ? min(max(row + (y & 1 ? 1 : -1), 0), plane.height - 1) : row;
  const int column = x >> wide;
  const int close = 3 * at(row, column) + at(other_row, column);
  if (!wide) return (close + 1 + (y & 1)) >> 2;
  const int other_column = min(max(column + (x & 1 ? 1 : -1), 0), plane.width - 1);
  const int distant = 3 * at(row, other_column) + at(other_row, other_column);
  return (3 * close + distant + (tall ? 8 - (x & 1) : 4 + 4 * (x & 1))) >> 4;
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    jpeg_pixels(const JpegPixelsRecord* records, const int* starts, int count) {
  const int item = find_item(starts, count), tile = blockIdx.x - starts[item];
  const JpegPixelsRecord& record = records[item];
  const int tiles_across = (record.width + kPixelTileWidth - 1) / kPixelTileWidth;
  const int x = tile % tiles_across * kPixelTileWidth + threadIdx.x % kPixelTileWidth;
  const int top = tile / tiles_across * kPixelTileHeight, bottom = min(top + kPixelTileHeight, record.height);
  if (x >= record.width) return;
  for (int y = top + threadIdx.x / kPixelTileWidth; y < bottom; y += kThreads / kPixelTileWidth) {
    int values[kJpegComponents] = {};
#pragma unroll
    for (int c = 0; c < kJpegComponents; ++c)
      if (c < record.components)
        values[c] = upsampled(record.samples, record.planes[c], record.y0 + y, record.x0 + x);
    if (record.from_ycbcr) {
      const int luma = values[0], cb = values[1] - 128, cr = values[2] - 128;
      const int changes[] = {91881 * cr, -22554 * cb - 46802 * cr, 116130 * cb};
#pragma unroll
      for (int c = 0; c < 3; ++c) values[c] = min(max(luma + ((changes[c] + (1 << 15)) >> 16), 0), 255);
    }
    char* const pixel = record.out + y * record.row_stride + x * record.column_stride;
#pragma unroll
    for (int c = 0; c < kJpegComponents; ++c)
      if (c < record.components)
        pixel[c * record.channel_stride] = char(c < record.first_inverted ? values[c] : 255 - values[c]);
  }
}
