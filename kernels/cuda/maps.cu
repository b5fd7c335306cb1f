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
struct ChunkView {
  int index;  // of the record
  const LayerRecord& record;
  int number;  // among the record's chunks
  Chunk chunk;
  int picture, lane, first_block;
  u64 present;  // by Morton number, the blocks that the chunk touches

  __device__ ChunkView(const LayerRecord* records, const int* starts, int count)
      : index(find_item(starts, count)),
        record(records[index]),
        number(blockIdx.x - starts[index]),
        chunk(record.chunks[number % record.geometry->chunks]),
        picture(number / record.geometry->chunks),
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
    const Level& level = record.geometry->levels[chunk.level];
    const int span_y = chunk.y + y(half) - level.y0, span_x = chunk.x + x(half) - level.x0;
    if (y(half) >= chunk.height || x(half) >= chunk.width) return -1;
    if (!below(span_y, level.height) || !below(span_x, level.width)) return -1;
    return level.at(chunk.orientation, chunk.channel, span_y, span_x);
  }

  __device__ int quantised(int half) const {
    const i64 at = position(half);
    if (at < 0) return 0;
    if (record.geometry->reversible) return coefficients_of<int>(record, picture)[at];
    return __float2int_rz(coefficients_of<float>(record, picture)[at] * chunk.scale);
  }
};

// Adds to the record's prices about what MSPECK spends on each substream plane, in quarters of a bit.
//
// In every plane, each child of a significant set costs a bit, to test or to refine it, unless the child is
// itself a set that was significant before. So a set of c children adds c - 1 bits to each plane from its top
// down. In the top one it also costs its own test, less the 1 time in c that its last child is implied. A
// coefficient adds its sign. Sets larger than 8x8 are left out.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    price_planes(const LayerRecord* records, const int* starts, int count) {
  __shared__ u32 once[kMaxPlanes], onwards[kMaxPlanes];
  const ChunkView view(records, starts, count);
  if (threadIdx.x < kMaxPlanes) once[threadIdx.x] = onwards[threadIdx.x] = 0;
  __syncthreads();
  for (int half = 0; half < kHalves; half += 2) {
    if (!view.has(half)) continue;
    // For the sets that start at this lane's two coefficients.
    const auto add_set = [&](int which, int side, u32 bits) {
      if (!bits) return;
      const int children = (1 + (view.y(half + which) + side / 2 < view.chunk.height)) *
                           (1 + (view.x(half) + side / 2 < view.chunk.width));
      atomicAdd(&once[planes_of(bits) - 1], u32(4 - 4 / children));
      atomicAdd(&onwards[planes_of(bits) - 1], u32(4 * (children - 1)));
    };
    u32 block_bits = 0;
    for (int which = 0; which < 2; ++which) {
      u32 bits = magnitude(view.quantised(half + which));
      if (bits) atomicAdd(&once[planes_of(bits) - 1], 4u);
      for (int side = 2; side <= 4; side *= 2) {
        bits |= __shfl_xor_sync(kAllLanes, bits, side * side / 4);
        bits |= __shfl_xor_sync(kAllLanes, bits, side * side / 2);
        if (view.lane % (side * side) == 0) add_set(which, side, bits);
      }
      block_bits |= bits;
    }
    block_bits |= __shfl_xor_sync(kAllLanes, block_bits, 16);
    if (view.lane == 0) add_set(0, 8, block_bits);
  }
  __syncthreads();
  const int plane = threadIdx.x;
  if (plane >= kMaxPlanes) return;
  u64 cost = once[plane];
  for (int above = plane; above < kMaxPlanes; ++above) cost += onwards[above];
  const int substream_plane = min(plane + view.chunk.shift, kSubstreamPlanes - 1);
  if (cost) atomicAdd(&view.record.prices->costs[substream_plane], cost);
}

// Spends a file's allowance on its ranks in turn, each from its top plane down, and notes where it runs out.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    choose_floors(const BudgetRecord* records, const int* starts, int count) {
  if (threadIdx.x) return;
  const BudgetRecord& record = records[find_item(starts, count)];
  i64 left = record.allowance;
  for (int rank = 0; rank < record.ranks; ++rank) {
    PlanePrices& prices = record.prices[rank];
    int plane = kSubstreamPlanes;
    while (plane > 0 && left >= 0) left -= i64(prices.costs[--plane]);
    prices.floor = plane;
  }
}

// Finds each chunk's top plane, and appends its signs and its planes from the floor up to the words.
// Chunks take their words in any order, which reads each coefficient once and leaves no gaps.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    to_maps(const LayerRecord* records, const int* starts, int count) {
  __shared__ u32 warp_bits[kWarps];
  __shared__ i64 offset;
  const ChunkView view(records, starts, count);
  u32 magnitudes[kHalves], signs = 0, bits = 0;
#pragma unroll
  for (int half = 0; half < kHalves; ++half) {
    const int value = view.quantised(half);
    magnitudes[half] = magnitude(value);
    signs |= u32(value < 0) << half;
    bits |= magnitudes[half];
  }
  for (int distance = 16; distance; distance /= 2) bits |= __shfl_xor_sync(kAllLanes, bits, distance);
  if (view.lane == 0) warp_bits[threadIdx.x / 32] = bits;
  __syncthreads();
  for (int warp = 0; warp < kWarps; ++warp) bits |= warp_bits[warp];
  const int lowest = view.record.prices ? view.record.prices->floor : 0;
  const int top = planes_of(bits), low = min(max(lowest - view.chunk.shift, 0), top);
  const int maps = top > low ? 1 + top - low : 0, blocks = view.blocks();
  if (threadIdx.x == 0) {
    offset = maps ? i64(atomicAdd(view.record.words_used, u64(maps * blocks))) : 0;
    view.record.infos[view.number] = {offset, 0, static_cast<unsigned char>(top),
                                      static_cast<unsigned char>(low), 0};
  }
  __syncthreads();

  const bool writes = view.lane < kHalves && view.has(view.lane);
  u32* target = reinterpret_cast<u32*>(view.record.words) + 2 * (offset + view.word(view.lane % kHalves)) +
                (view.lane & 1);
  for (int map = 0; map < maps; ++map) {
    u32 kept = 0;
#pragma unroll
    for (int half = 0; half < kHalves; ++half) {
      if (!view.has(half)) continue;
      const u32 ballot =
          __ballot_sync(kAllLanes, (map ? magnitudes[half] >> (low + map - 1) : signs >> half) & 1);
      if (view.lane == half) kept = ballot;
    }
    if (writes) target[2 * map * blocks] = kept;
  }
}

// Places a coefficient within what is known of it: its bits from plane `low` up.
__device__ inline void reconstruct(const ChunkView& view, int half, u32 known, bool negative, int low,
                                   bool refined) {
  const i64 at = view.position(half);
  if (at < 0) return;
  const int unknown = known > 1 && !refined;  // bit `low` was cut off
  const i64 thirty_seconds = i64(known == 0              ? 0
                                 : known >> unknown == 1 ? kFreshOffset
                                                         : kRefinedOffset)
                             << (low + unknown);
  if (view.record.geometry->reversible) {
    const u32 value = (known << low) + u32(thirty_seconds >> 5);
    coefficients_of<int>(view.record, view.picture)[at] = int(negative ? 0u - value : value);
  } else {
    const float value = float(known << low) + float(thirty_seconds) * (1.0f / 32);
    coefficients_of<float>(view.record, view.picture)[at] = (negative ? -value : value) * view.chunk.scale;
  }
}

// Every address that is written comes from the geometry alone, whatever the file's maps hold.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    from_maps(const LayerRecord* records, const int* starts, int count) {
  const ChunkView view(records, starts, count);
  const ChunkMapInfo info = view.record.infos[view.number];
  const int planes = info.top - info.low, low = info.low;
  for (int half = 0; half < kHalves; half += 2) {
    if (!view.has(half)) continue;
    const int word = view.word(half);
    u64 signs = 0;
    u32 upper = 0, lower = 0;
    if (info.uploaded >> word & 1) {
      const int before = __popcll(info.uploaded & ((u64(1) << word) - 1));
      const u64* maps = view.record.words + info.offset + before * (1 + planes);
      signs = maps[0] >> view.lane;
      for (int plane = planes; plane > 0; --plane) {
        const u64 bits = maps[plane] >> view.lane;
        upper = 2 * upper + (u32(bits) & 1);
        lower = 2 * lower + (u32(bits >> 32) & 1);
      }
    }
    reconstruct(view, half, upper, signs & 1, low, word < info.refined);
    reconstruct(view, half + 1, lower, signs >> 32 & 1, low, word < info.refined);
  }
}
