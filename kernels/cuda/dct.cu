// The block DCT of UFERS, straight into the regrouped subbands and back.
//
// The butterflies are Lee's, in the order of gpucodec/_backends/numpy/dct.py. A thread transforms one row
// or column of a DCT block in registers.
#include "colour.cuh"

// An odd pitch puts the starts of 32 rows in 32 banks.
constexpr int kPitch = kTileWidth + 1, kPlane = kTileHeight * kPitch;

__device__ constexpr float factor(int index) {
  constexpr float factors[] = {DCT_FACTORS};
  return factors[index];
}

// X[k] = sum_i x[i] cos((2i + 1) k pi / 2n), in place.
template <int n>
__device__ void butterflies(float (&x)[n]) {
  if constexpr (n > 1) {
    constexpr int half = n / 2;
    float even[half], odd[half];
#pragma unroll
    for (int i = 0; i < half; ++i) {
      even[i] = x[i] + x[n - 1 - i];
      odd[i] = (x[i] - x[n - 1 - i]) * factor(half - 1 + i);
    }
    butterflies(even);
    butterflies(odd);
#pragma unroll
    for (int k = 0; k < half; ++k) {
      x[2 * k] = even[k];
      x[2 * k + 1] = k + 1 < half ? odd[k] + odd[(k + 1) % half] : odd[k];
    }
  }
}

// x[i] = sum_k X[k] cos((2i + 1) k pi / 2n), in place.
template <int n>
__device__ void transposed_butterflies(float (&x)[n]) {
  if constexpr (n > 1) {
    constexpr int half = n / 2;
    float even[half], odd[half];
#pragma unroll
    for (int k = 0; k < half; ++k) {
      even[k] = x[2 * k];
      odd[k] = k ? x[max(2 * k - 1, 0)] + x[2 * k + 1] : x[1];
    }
    transposed_butterflies(even);
    transposed_butterflies(odd);
#pragma unroll
    for (int i = 0; i < half; ++i) {
      const float scaled = odd[i] * factor(half - 1 + i);
      x[i] = even[i] + scaled;
      x[n - 1 - i] = even[i] - scaled;
    }
  }
}

template <bool kForward, int n, int kStride>
__device__ void transform_line(float* line) {
  float x[n];
#pragma unroll
  for (int i = 0; i < n; ++i) x[i] = line[i * kStride];
  if constexpr (kForward) butterflies(x);
  x[0] *= factor(0);
  if constexpr (!kForward) transposed_butterflies(x);
#pragma unroll
  for (int i = 0; i < n; ++i) line[i * kStride] = x[i];
}

// A tile of whole DCT blocks. A reduced picture has smaller blocks, made of the coarser bands alone.
template <int kChannels>
class Tile {
 public:
  __device__ Tile(const LayerRecord& record, int block, int depth)
      : geometry_(*record.geometry),
        low_(geometry_.levels[depth]),
        picture_(geometry_.levels[geometry_.reduce]),
        depth_(depth),
        side_log2_(depth - geometry_.reduce),
        place_(find_place<kChannels>(geometry_, low_, block, true)),
        coefficients_(coefficients_of<float>(record, place_.picture)),
        samples_(record, place_),
        y0_(place_.down * kTileHeight),
        x0_(place_.across * kTileWidth),
        height_(min(kTileHeight >> side_log2_, low_.height - (y0_ >> side_log2_)) << side_log2_),
        width_(min(kTileWidth >> side_log2_, low_.width - (x0_ >> side_log2_)) << side_log2_) {}

  __device__ void forward(float* tile) const {
    for (int i = threadIdx.x; i < height_ * kTileWidth; i += kThreads) {
      const int y = i / kTileWidth, x = i % kTileWidth;
      if (x >= width_) continue;
      float pixel[kChannels];  // the last row and column fill the blocks
      samples_.load(min(y0_ + y, picture_.height - 1), min(x0_ + x, picture_.width - 1), pixel);
      for (int c = 0; c < kChannels; ++c) tile[c * kPlane + y * kPitch + x] = pixel[c];
    }
    __syncthreads();
    transform<true>(tile);
    __syncthreads();
    regroup<true>(tile);
  }

  __device__ void inverse(float* tile) const {
    regroup<false>(tile);
    __syncthreads();
    transform<false>(tile);
    __syncthreads();
    const int top = (low_.y0 << side_log2_) - picture_.y0 + y0_;
    const int left = (low_.x0 << side_log2_) - picture_.x0 + x0_;
    for (int i = threadIdx.x; i < height_ * kTileWidth; i += kThreads) {
      const int y = i / kTileWidth, x = i % kTileWidth;
      if (x >= width_ || !below(top + y, picture_.height) || !below(left + x, picture_.width)) continue;
      float pixel[kChannels];
      for (int c = 0; c < kChannels; ++c) pixel[c] = tile[c * kPlane + y * kPitch + x];
      samples_.store(top + y, left + x, pixel);
    }
  }

 private:
  template <bool kForward, int n>
  __device__ void rows(float* tile) const {
    constexpr int lines = kTileHeight * kTileWidth / n;
#pragma unroll 1
    for (int i = threadIdx.x; i < kChannels * lines; i += kThreads) {
      const int y = i % kTileHeight, x = i % lines / kTileHeight * n;
      if (y < height_ && x < width_)
        transform_line<kForward, n, 1>(tile + i / lines * kPlane + y * kPitch + x);
    }
  }

  template <bool kForward, int n>
  __device__ void columns(float* tile) const {
    constexpr int lines = kTileHeight * kTileWidth / n;
#pragma unroll 1
    for (int i = threadIdx.x; i < kChannels * lines; i += kThreads) {
      const int y = i % lines / kTileWidth * n, x = i % kTileWidth;
      if (y >= height_ || x >= width_) continue;
      transform_line<kForward, n, kPitch>(tile + i / lines * kPlane + y * kPitch + x);
    }
  }

  // Counts down from the largest block to this tile's.
  template <bool kForward, int kLog2 = kMaxBlockLog2>
  __device__ void transform(float* tile) const {
    if constexpr (kLog2 > 0) {
      if (side_log2_ < kLog2) return transform<kForward, kLog2 - 1>(tile);
    }
    kForward ? rows<kForward, 1 << kLog2>(tile) : columns<kForward, 1 << kLog2>(tile);
    __syncthreads();
    kForward ? columns<kForward, 1 << kLog2>(tile) : rows<kForward, 1 << kLog2>(tile);
  }

  // Moves the tile to or from the bands, in the bands' order so that the global accesses coalesce.
  template <bool kForward>
  __device__ void regroup(float* tile) const {
#pragma unroll 1
    for (int level = depth_; level == depth_ || level > depth_ - side_log2_; --level) {
      const Level& bands = geometry_.levels[level];
      const int group_log2 = depth_ - level, halvings = side_log2_ - group_log2, mask = (1 << group_log2) - 1;
      const int across_log2 = kTileWidthLog2 - halvings, down_log2 = kTileHeightLog2 - halvings;
      const int first = level == depth_ ? kLL : kHL, last = side_log2_ ? kHH : kLL;
      const int band_log2 = across_log2 + down_log2;
#pragma unroll 1
      for (int i = (first << band_log2) + threadIdx.x; i < (last + 1) << band_log2; i += kThreads) {
        const int orientation = i >> band_log2;
        const int y = (i >> across_log2) & ((1 << down_log2) - 1), x = i & ((1 << across_log2) - 1);
        const int v = (y >> group_log2 << side_log2_) + (orientation >> 1 << group_log2) + (y & mask);
        const int u = (x >> group_log2 << side_log2_) + ((orientation & 1) << group_log2) + (x & mask);
        if (v >= height_ || u >= width_) continue;
        for (int c = 0; c < kChannels; ++c) {
          const i64 at =
              bands.at(orientation, place_.channel + c, (y0_ >> halvings) + y, (x0_ >> halvings) + x);
          if constexpr (kForward) {
            coefficients_[at] = tile[c * kPlane + v * kPitch + u];
          } else {
            tile[c * kPlane + v * kPitch + u] = coefficients_[at];
          }
        }
      }
    }
  }

  const Geometry& geometry_;
  const Level &low_, &picture_;
  const int depth_, side_log2_;
  const Place place_;
  float* const coefficients_;
  const Samples<kChannels> samples_;
  const int y0_, x0_;  // from the first block of the span
  const int height_, width_;
};

template <int kChannels>
__device__ Tile<kChannels> find_tile(const LayerRecord* records, const int* starts, int count) {
  const int index = find_item(starts, count);
  return Tile<kChannels>(records[index], blockIdx.x - starts[index], records[index].level);
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    dct_forward(const LayerRecord* records, const int* starts, int count) {
  __shared__ float tile[kPlane];
  find_tile<1>(records, starts, count).forward(tile);
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    dct_forward_colour(const LayerRecord* records, const int* starts, int count) {
  __shared__ float tile[3 * kPlane];
  find_tile<3>(records, starts, count).forward(tile);
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    dct_inverse(const LayerRecord* records, const int* starts, int count) {
  __shared__ float tile[kPlane];
  find_tile<1>(records, starts, count).inverse(tile);
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    dct_inverse_colour(const LayerRecord* records, const int* starts, int count) {
  __shared__ float tile[3 * kPlane];
  find_tile<3>(records, starts, count).inverse(tile);
}
