// One level of a lifting wavelet, rows and columns at once, compiled from the wavelet's description.
//
// A block lifts a tile and its halo in shared memory as if they were the whole picture. At the picture's
// edges that is exact. Elsewhere the mirrored values are wrong, but they spread no further than the halo.
#include "colour.cuh"

enum Parity { kEven, kOdd };
enum Lone { kSkip, kDouble, kShrink };
enum Direction { kInverse = -1, kForward = 1 };

// As in gpucodec/_format/transforms.py.
struct Step {
  int target, sign, shift, lone, count;
  Value taps[kMaxTaps];
};

__device__ constexpr Step step_at(int index) {
  constexpr Step steps[kSteps] = {WAVELET_STEPS};
  return steps[index];
}

constexpr int kPairsAcross = kTileWidth / 2 + 2 * kHalo, kPairsDown = kTileHeight / 2 + 2 * kHalo;
// A row holds its even samples and then its odd ones, so that a step's lanes use neighbouring banks.
constexpr int kPitch = 2 * kPairsAcross, kPlane = 2 * kPairsDown * kPitch;

__device__ inline int slot(int y, int x) { return y * kPitch + (x & 1) * kPairsAcross + (x >> 1); }

// A tile with its halo, along one axis.
struct Extent {
  int first;       // its first pair, counted in the level's span
  int origin;      // its first sample, counted in the whole signal
  int length;      // in samples; odd only at the signal's end
  int begin, end;  // the samples that are not halo
  bool split;      // a signal of one sample is left alone

  __device__ Extent(int tile, int side, int span_start, int span_pairs, int signal) {
    const int own = tile * (side / 2);
    first = max(0, own - kHalo);
    origin = 2 * (span_start + first);
    length = min(2 * (min(span_pairs, own + side / 2 + kHalo) - first), signal - origin);
    begin = 2 * (own - first);
    end = min(length, begin + side);
    split = signal > 1;
  }
};

// The index, in the half of this parity, that stands for `index` once the signal is mirrored.
__device__ inline int mirrored(int index, int parity, int length) {
  if (kCentred) {
    const int count = (length + 1 - parity) >> 1;
#pragma unroll 1
    while (!below(index, count)) index = index < 0 ? -1 - index : 2 * count - 1 - index;
    return index;
  }
  int position = 2 * index + parity;
#pragma unroll 1
  while (!below(position, length)) position = position < 0 ? -position : 2 * length - 2 - position;
  return position >> 1;
}

__device__ inline int lone_sample(int sample, int action, int direction) {
  if (action == kDouble) return direction == kForward ? 2 * sample : sample >> 1;
  if (action == kSkip) return sample;
  return int((i64(sample) * kLoneShrink + (1 << 29)) >> 30) * (direction == kForward ? 1 : 2);
}

// Applies a step to pair n of a line, in every channel. Sample 2n + p is at line[n * kStride + p * kOther].
template <int kStep, int kDirection, int kChannels, int kStride, int kOther, class T>
__device__ void lift(T* line, int n, int length) {
  constexpr Step step = step_at(kStep);
  if (2 * n + step.target >= length) return;
  T* target = line + n * kStride + step.target * kOther;
  const T* source = line + (1 - step.target) * kOther;
  const auto at = [&](int offset) {
    return source + mirrored(n + offset, 1 - step.target, length) * kStride;
  };
  const auto apply = [&](int c, T change) {
    T& value = target[c * kPlane];
    value = step.sign == kDirection ? value + change : value - change;
  };
  [[maybe_unused]] constexpr int before = step.target == kOdd ? 0 : -1, half = 1 << step.shift >> 1;

  if constexpr (!kReversible) {
    const T *left = at(before), *right = at(before + 1);
    for (int c = 0; c < kChannels; ++c) apply(c, step.taps[0] * (left[c * kPlane] + right[c * kPlane]));
  } else if constexpr (kCentred) {
    if (2 * n + 1 == length) {
      for (int c = 0; c < kChannels; ++c) {
        target[c * kPlane] = lone_sample(target[c * kPlane], step.lone, kDirection);
      }
      return;
    }
    i64 sums[kChannels];  // a Q15 product needs more than 32 bits
    for (int c = 0; c < kChannels; ++c) sums[c] = half + i64(step.taps[0]) * source[n * kStride + c * kPlane];
#pragma unroll
    for (int k = 1; k < step.count; ++k) {
      const T *left = at(-k), *right = at(k);
      for (int c = 0; c < kChannels; ++c)
        sums[c] += step.taps[k] * (i64(left[c * kPlane]) - right[c * kPlane]);
    }
    for (int c = 0; c < kChannels; ++c) apply(c, T(sums[c] >> step.shift));
  } else {
    T sums[kChannels] = {};
#pragma unroll
    for (int k = 0; k < step.count; ++k) {
      const T *left = at(before - k), *right = at(before + 1 + k);
      for (int c = 0; c < kChannels; ++c) sums[c] += step.taps[k] * (left[c * kPlane] + right[c * kPlane]);
    }
    for (int c = 0; c < kChannels; ++c) apply(c, (sums[c] + half) >> step.shift);
  }
}

// Every step along rows `begin` to `end`.
template <int kDirection, int kChannels, int kDone = 0>
__device__ void lift_rows(Value* tile, int begin, int end, int length) {
  if constexpr (kDone < kSteps) {
    constexpr int step = kDirection == kForward ? kDone : kSteps - 1 - kDone;
#pragma unroll 1
    for (int i = begin * kPairsAcross + threadIdx.x; i < end * kPairsAcross; i += kThreads) {
      Value* row = tile + i / kPairsAcross * kPitch;
      lift<step, kDirection, kChannels, 1, kPairsAcross>(row, i % kPairsAcross, length);
    }
    __syncthreads();
    lift_rows<kDirection, kChannels, kDone + 1>(tile, begin, end, length);
  }
}

// Every step down columns `begin` to `end`.
template <int kDirection, int kChannels, int kDone = 0>
__device__ void lift_columns(Value* tile, int begin, int end, int length) {
  if constexpr (kDone < kSteps) {
    constexpr int step = kDirection == kForward ? kDone : kSteps - 1 - kDone;
#pragma unroll 1
    for (int i = threadIdx.x; i < (length + 1) / 2 * kPitch; i += kThreads) {
      const int column = i % kPitch, x = 2 * (column % kPairsAcross) + column / kPairsAcross;
      if (x < begin || x >= end) continue;
      lift<step, kDirection, kChannels, 2 * kPitch, kPitch>(tile + column, i / kPitch, length);
    }
    __syncthreads();
    lift_columns<kDirection, kChannels, kDone + 1>(tile, begin, end, length);
  }
}

// What a block works on, in either direction: a level's bands, and the picture one level finer.
template <int kChannels>
class Tile {
 public:
  __device__ Tile(const LayerRecord& record, int block, int level)
      : record_(record),
        geometry_(*record.geometry),
        bands_(geometry_.levels[level]),
        finer_(geometry_.levels[max(level - 1, geometry_.reduce)]),
        outermost_(level <= geometry_.reduce + 1),
        place_(find_place<kChannels>(geometry_, bands_, block, outermost_)),
        coefficients_(coefficients_of<Value>(record, place_.picture)),
        rows_(place_.down, kTileHeight, bands_.y0, bands_.height, finer_.full_height),
        columns_(place_.across, kTileWidth, bands_.x0, bands_.width, finer_.full_width) {}

  __device__ void forward(Value* tile) const {
    if (geometry_.depth == 0) return convert<kForward>();
    const Samples<kChannels> samples(record_, place_);
    for (int i = threadIdx.x; i < rows_.length * kPitch; i += kThreads) {
      const int y = i / kPitch, x = i % kPitch;
      if (x >= columns_.length) continue;
      Value pixel[kChannels];
      if (kChannels == 3 || outermost_) {
        samples.load(rows_.origin + y, columns_.origin + x, pixel);
      } else {
        pixel[0] = coefficients_[finer_.at(kLL, place_.channel, rows_.origin + y, columns_.origin + x)];
      }
      for (int c = 0; c < kChannels; ++c) tile[c * kPlane + slot(y, x)] = pixel[c];
    }
    __syncthreads();
    if (columns_.split) lift_rows<kForward, kChannels>(tile, 0, rows_.length, columns_.length);
    if (rows_.split) lift_columns<kForward, kChannels>(tile, columns_.begin, columns_.end, rows_.length);
#pragma unroll 1
    for (int i = threadIdx.x; i < (rows_.end - rows_.begin) * kTileWidth; i += kThreads) {
      const int y = rows_.begin + i / kTileWidth, column = i % kTileWidth;
      const int x = columns_.begin + 2 * (column % (kTileWidth / 2)) + column / (kTileWidth / 2);
      if (x >= columns_.end) continue;
      for (int c = 0; c < kChannels; ++c) coefficient(c, y, x) = tile[c * kPlane + slot(y, x)];
    }
  }

  __device__ void inverse(Value* tile) const {
    if (geometry_.depth == geometry_.reduce) return convert<kInverse>();
    for (int i = threadIdx.x; i < rows_.length * kPitch; i += kThreads) {
      const int y = i / kPitch, column = i % kPitch, x = 2 * (column % kPairsAcross) + column / kPairsAcross;
      if (x >= columns_.length) continue;
      for (int c = 0; c < kChannels; ++c) tile[c * kPlane + i] = coefficient(c, y, x);
    }
    __syncthreads();
    if (rows_.split) lift_columns<kInverse, kChannels>(tile, 0, columns_.length, rows_.length);
    if (columns_.split) lift_rows<kInverse, kChannels>(tile, rows_.begin, rows_.end, columns_.length);
    const Samples<kChannels> samples(record_, place_);  // not sooner: the lifting needs its registers
#pragma unroll 1
    for (int i = threadIdx.x; i < (rows_.end - rows_.begin) * kTileWidth; i += kThreads) {
      const int y = rows_.begin + i / kTileWidth, x = columns_.begin + i % kTileWidth;
      if (x >= columns_.end) continue;
      const int out_y = rows_.origin + y - finer_.y0, out_x = columns_.origin + x - finer_.x0;
      if (!below(out_y, finer_.height) || !below(out_x, finer_.width)) continue;
      Value pixel[kChannels];
      for (int c = 0; c < kChannels; ++c) pixel[c] = tile[c * kPlane + slot(y, x)];
      if (kChannels == 3 || outermost_) {
        samples.store(out_y, out_x, pixel);
      } else {
        coefficients_[finer_.at(kLL, place_.channel, out_y, out_x)] = pixel[0];
      }
    }
  }

 private:
  // The parities of a position in the tile name its band.
  __device__ Value& coefficient(int c, int y, int x) const {
    const int orientation = 2 * (y & 1) + (x & 1);
    return coefficients_[bands_.at(orientation, place_.channel + c, rows_.first + (y >> 1),
                                   columns_.first + (x >> 1))];
  }

  // With no level to lift, the low band is the picture.
  template <int kDirection>
  __device__ void convert() const {
    const Samples<kChannels> samples(record_, place_);
#pragma unroll 1
    for (int i = threadIdx.x; i < kTileHeight * kTileWidth / 4; i += kThreads) {
      const int y = place_.down * (kTileHeight / 2) + i / (kTileWidth / 2);
      const int x = place_.across * (kTileWidth / 2) + i % (kTileWidth / 2);
      if (y >= bands_.height || x >= bands_.width) continue;
      Value pixel[kChannels];
      if constexpr (kDirection == kForward) {
        samples.load(y, x, pixel);
        for (int c = 0; c < kChannels; ++c)
          coefficients_[bands_.at(kLL, place_.channel + c, y, x)] = pixel[c];
      } else {
        for (int c = 0; c < kChannels; ++c)
          pixel[c] = coefficients_[bands_.at(kLL, place_.channel + c, y, x)];
        samples.store(y, x, pixel);
      }
    }
  }

  const LayerRecord& record_;
  const Geometry& geometry_;
  const Level &bands_, &finer_;
  const bool outermost_;
  const Place place_;
  Value* const coefficients_;
  const Extent rows_, columns_;
};

template <int kChannels>
__device__ Tile<kChannels> find_tile(const LayerRecord* records, const int* starts, int count) {
  const int index = find_item(starts, count);
  return Tile<kChannels>(records[index], blockIdx.x - starts[index], records[index].level);
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    lift_forward(const LayerRecord* records, const int* starts, int count) {
  __shared__ Value tile[kPlane];
  find_tile<1>(records, starts, count).forward(tile);
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    lift_forward_colour(const LayerRecord* records, const int* starts, int count) {
  __shared__ Value tile[3 * kPlane];
  find_tile<3>(records, starts, count).forward(tile);
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    lift_inverse(const LayerRecord* records, const int* starts, int count) {
  __shared__ Value tile[kPlane];
  find_tile<1>(records, starts, count).inverse(tile);
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    lift_inverse_colour(const LayerRecord* records, const int* starts, int count) {
  __shared__ Value tile[3 * kPlane];
  find_tile<3>(records, starts, count).inverse(tile);
}
