// Coefficients to bit-plane maps and back, with the quantiser. The layout is gpucodec/_format/maps.py's.
//
// A thread block has one chunk, and each of its warps eight of the chunk's 8x8 blocks. Lane i has bits i and
// 32 + i of each block's word, so one ballot makes half a word.
#include "tables.cuh"

constexpr int kWarps = kThreads / 32, kBlocksPerWarp = 64 / kWarps, kHalves = 2 * kBlocksPerWarp;
static_assert(kHalves <= 32, "a lane keeps one half word");

// Bits 0, 2 and 4 of a Morton number: its column. Of half the number: its row.
__device__ inline int even_bits(int morton) { return (morton & 1) | (morton >> 1 & 2) | (morton >> 2 & 4); }

__device__ inline u32 magnitude(int value) { return value < 0 ? 0u - u32(value) : u32(value); }

// The bits that a magnitude needs, up to the format's limit.
__device__ inline int planes_of(u32 bits) { return min(32 - __clz(int(bits)), kMaxPlanes); }

// One chunk, as a thread sees it.
struct Share {
  int index;  // of the item
  const Item& item;
  int number;  // among the item's chunks
  Chunk chunk;
  int picture, lane, first_block;
  u64 present;  // by Morton number, the blocks that the chunk touches

  __device__ Share(const Item* items, const int* starts, int count)
      : index(find_item(starts, count)),
        item(items[index]),
        number(blockIdx.x - starts[index]),
        chunk(item.chunks[number % item.geometry->chunks]),
        picture(number / item.geometry->chunks),
        lane(threadIdx.x % 32),
        first_block(threadIdx.x / 32 * kBlocksPerWarp) {
    const u32 upper = __ballot_sync(kAllLanes, touches(lane)),
              lower = __ballot_sync(kAllLanes, touches(32 + lane));
    present = u64(lower) << 32 | upper;
  }

  __device__ bool touches(int block) const {
    return 8 * even_bits(block >> 1) < chunk.height && 8 * even_bits(block) < chunk.width;
  }
  __device__ int blocks() const { return __popcll(present); }
  // `half` counts the half words of this warp's blocks.
  __device__ bool has(int half) const { return present >> (first_block + half / 2) & 1; }
  __device__ int word(int half) const {
    return __popcll(present & ((u64(1) << (first_block + half / 2)) - 1));
  }

  // Where this lane's coefficient is in the chunk.
  __device__ int y(int half) const {
    return 8 * even_bits((first_block + half / 2) >> 1) + 4 * (half & 1) + even_bits(lane >> 1);
  }
  __device__ int x(int half) const { return 8 * even_bits(first_block + half / 2) + even_bits(lane); }

  // Where it is among the picture's coefficients, or -1 if it is outside the chunk or the span.
  __device__ i64 position(int half) const {
    const Level& level = item.geometry->levels[chunk.level];
    const int span_y = chunk.y + y(half) - level.y0, span_x = chunk.x + x(half) - level.x0;
    if (y(half) >= chunk.height || x(half) >= chunk.width) return -1;
    if (!below(span_y, level.height) || !below(span_x, level.width)) return -1;
    return level.at(chunk.orientation, chunk.channel, span_y, span_x);
  }

  __device__ int quantised(int half) const {
    const i64 at = position(half);
    if (at < 0) return 0;
    if (item.geometry->reversible) return coefficients_of<int>(item, picture)[at];
    return __float2int_rz(coefficients_of<float>(item, picture)[at] * chunk.scale);
  }
};

// Adds to costs[item][p] about what MSPECK spends on the stream's plane p, in quarters of a bit.
//
// In every plane, each child of a significant set costs a bit, to test or to refine it, unless the child is
// itself a set that was significant before. So a set of c children adds c - 1 bits to each plane from its top
// down. In the top one it also costs its own test, less the 1 time in c that its last child is implied. A
// coefficient adds its sign. Sets larger than 8x8 are left out.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    price_planes(const Item* items, const int* starts, int count, u64* costs) {
  __shared__ u32 once[kMaxPlanes], onwards[kMaxPlanes];
  const Share share(items, starts, count);
  if (threadIdx.x < kMaxPlanes) once[threadIdx.x] = onwards[threadIdx.x] = 0;
  __syncthreads();
  for (int half = 0; half < kHalves; half += 2) {
    if (!share.has(half)) continue;
    // For the sets that start at this lane's two coefficients.
    const auto add_set = [&](int which, int side, u32 bits) {
      if (!bits) return;
      const int children = (1 + (share.y(half + which) + side / 2 < share.chunk.height)) *
                           (1 + (share.x(half) + side / 2 < share.chunk.width));
      atomicAdd(&once[planes_of(bits) - 1], u32(4 - 4 / children));
      atomicAdd(&onwards[planes_of(bits) - 1], u32(4 * (children - 1)));
    };
    u32 block_bits = 0;
    for (int which = 0; which < 2; ++which) {
      u32 bits = magnitude(share.quantised(half + which));
      if (bits) atomicAdd(&once[planes_of(bits) - 1], 4u);
      for (int side = 2; side <= 4; side *= 2) {
        bits |= __shfl_xor_sync(kAllLanes, bits, side * side / 4);
        bits |= __shfl_xor_sync(kAllLanes, bits, side * side / 2);
        if (share.lane % (side * side) == 0) add_set(which, side, bits);
      }
      block_bits |= bits;
    }
    block_bits |= __shfl_xor_sync(kAllLanes, block_bits, 16);
    if (share.lane == 0) add_set(0, 8, block_bits);
  }
  __syncthreads();
  const int plane = threadIdx.x;
  if (plane >= kMaxPlanes) return;
  u64 cost = once[plane];
  for (int above = plane; above < kMaxPlanes; ++above) cost += onwards[above];
  const int stream_plane = min(plane + share.chunk.shift, kStreamPlanes - 1);
  if (cost) atomicAdd(&costs[i64(share.index) * kStreamPlanes + stream_plane], cost);
}

// Finds each chunk's top plane, and appends its signs and its planes from the item's floor up to `words`.
// Chunks take their room from `used` in any order, which reads each coefficient once and leaves no gaps.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    to_maps(const Item* items, const int* starts, int count, const int* floors, u64* used, u32* words) {
  __shared__ u32 warp_bits[kWarps];
  __shared__ i64 offset;
  const Share share(items, starts, count);
  u32 magnitudes[kHalves], signs = 0, bits = 0;
#pragma unroll
  for (int half = 0; half < kHalves; ++half) {
    const int value = share.quantised(half);
    magnitudes[half] = magnitude(value);
    signs |= u32(value < 0) << half;
    bits |= magnitudes[half];
  }
  for (int distance = 16; distance; distance /= 2) bits |= __shfl_xor_sync(kAllLanes, bits, distance);
  if (share.lane == 0) warp_bits[threadIdx.x / 32] = bits;
  __syncthreads();
  for (int warp = 0; warp < kWarps; ++warp) bits |= warp_bits[warp];
  const int top = planes_of(bits), low = min(max(floors[share.index] - share.chunk.shift, 0), top);
  const int maps = top > low ? 1 + top - low : 0, blocks = share.blocks();
  if (threadIdx.x == 0) {
    offset = maps ? i64(atomicAdd(used, u64(maps * blocks))) : 0;
    share.item.held[share.number] = {offset, static_cast<unsigned char>(top), static_cast<unsigned char>(low),
                                     0};
  }
  __syncthreads();

  const bool writes = share.lane < kHalves && share.has(share.lane);
  u32* target = words + 2 * (offset + share.word(share.lane % kHalves)) + (share.lane & 1);
  for (int map = 0; map < maps; ++map) {
    u32 kept = 0;
#pragma unroll
    for (int half = 0; half < kHalves; ++half) {
      if (!share.has(half)) continue;
      const u32 ballot =
          __ballot_sync(kAllLanes, (map ? magnitudes[half] >> (low + map - 1) : signs >> half) & 1);
      if (share.lane == half) kept = ballot;
    }
    if (writes) target[2 * map * blocks] = kept;
  }
}

// Places a coefficient within what is known of it: its bits from plane `low` up.
__device__ inline void reconstruct(const Share& share, int half, u32 known, bool negative, int low,
                                   bool refined) {
  const i64 at = share.position(half);
  if (at < 0) return;
  const int unknown = known > 1 && !refined;  // bit `low` was cut off
  const i64 thirty_seconds = i64(known == 0              ? 0
                                 : known >> unknown == 1 ? kFreshOffset
                                                         : kRefinedOffset)
                             << (low + unknown);
  if (share.item.geometry->reversible) {
    const u32 value = (known << low) + u32(thirty_seconds >> 5);
    coefficients_of<int>(share.item, share.picture)[at] = int(negative ? 0u - value : value);
  } else {
    const float value = float(known << low) + float(thirty_seconds) * (1.0f / 32);
    coefficients_of<float>(share.item, share.picture)[at] = (negative ? -value : value) * share.chunk.scale;
  }
}

// `held` and `words` come from a stream, so nothing in them is trusted: a chunk whose maps would not lie
// within the item's words is read as empty. Every address that is written comes from the geometry alone.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    from_maps(const Item* items, const int* starts, int count) {
  const Share share(items, starts, count);
  const Held held = share.item.held[share.number];
  const int blocks = share.blocks();
  const bool sound = held.low < held.top && held.top <= kMaxPlanes && held.offset >= 0 &&
                     held.offset <= share.item.word_count - (1 + held.top - held.low) * blocks;
  const int planes = sound ? held.top - held.low : 0, low = sound ? held.low : 0;
  for (int half = 0; half < kHalves; half += 2) {
    if (!share.has(half)) continue;
    const int word = share.word(half);
    const u64* maps = share.item.words + (sound ? held.offset + word : 0);
    const u64 signs = sound ? maps[0] >> share.lane : 0;
    u32 upper = 0, lower = 0;
    for (int plane = planes; plane > 0; --plane) {
      const u64 bits = maps[plane * blocks] >> share.lane;
      upper = 2 * upper + (u32(bits) & 1);
      lower = 2 * lower + (u32(bits >> 32) & 1);
    }
    reconstruct(share, half, upper, signs & 1, low, word < held.refined);
    reconstruct(share, half + 1, lower, signs >> 32 & 1, low, word < held.refined);
  }
}
