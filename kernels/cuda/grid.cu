// The passes over a grid page's samples, each for a whole batch. gpucodec/_pages/grid/passes/device.py
// launches them, and all take the same parameters. What they do to a sample is in headers that the host's
// loops share.
#include "common.cuh"

#define GRID_FUNCTION __device__ inline
#include "grid_areas.cuh"

// This block's job, and its place among the job's blocks.
template <class Job>
struct Share {
  int number;
  const Job& job;
  int block, blocks;

  __device__ Share(const Job* jobs, const int* starts, int count)
      : number(find_item(starts, count)),
        job(jobs[number]),
        block(int(blockIdx.x) - starts[number]),
        blocks(starts[number + 1] - starts[number]) {}

  __device__ u64* results(u64* all) const { return all + i64(number) * Job::kWords; }

  // Calls `visit` with this thread's share of the numbers below `end`.
  template <class Visit>
  __device__ void for_each(i64 end, const Visit& visit) const {
#pragma unroll 1
    for (i64 index = i64(block) * kThreads + threadIdx.x; index < end; index += i64(blocks) * kThreads)
      visit(index);
  }
};

// Has a loop read the job's fields from the cache each time, where keeping them all would spill registers.
template <class Job>
__device__ const Job& reread(const Job& job) {
  asm volatile("" ::: "memory");
  return job;
}

// ---- Totals ----

enum Operation { kAdd, kOr, kMax };

__device__ inline u64 over_warp(Operation operation, u64 value) {
  if (!__any_sync(kAllLanes, value != 0)) return 0;
  for (int lanes = 16; lanes; lanes /= 2) {
    const u64 other = __shfl_xor_sync(kAllLanes, value, lanes);
    value = operation == kAdd ? value + other : operation == kOr ? value | other : max(value, other);
  }
  return value;
}

// Combines the words of a warp's threads with those in `results`.
template <int kCount, class OperationOf>
__device__ void combine(const u64 (&own)[kCount], u64* results, const OperationOf& operation_of) {
#pragma unroll
  for (int word = 0; word < kCount; ++word) {
    const Operation operation = operation_of(word);
    const u64 total = over_warp(operation, own[word]);
    if (threadIdx.x % 32 || !total) continue;
    if (operation == kAdd) atomicAdd(results + word, total);
    if (operation == kOr) atomicOr(results + word, total);
    if (operation == kMax) atomicMax(results + word, total);
  }
}

__device__ inline i64 load(const Layer& layer, i64 index) {
  return layer.data ? read(layer.data + index * layer.bytes, layer.bytes, false) : 0;
}

__device__ inline void store(const Layer& layer, i64 index, i64 value) {
  if (layer.data) write(layer.data + index * layer.bytes, layer.bytes, value);
}

// ---- Describing an array ----

// Adds the keys that are `wanted` to the two words of a range.
template <class Wanted>
__device__ void find_ends(const Share<ScanJob>& share, u64* words, const Wanted& wanted) {
  Ends ends{};
  share.for_each(samples_in(share.job.samples), [&](i64 index) {
    if (const i64 key = key_at(share.job.samples, index); wanted(key)) ends.add(key);
  });
  combine({ends.down, ends.up}, words, [](int) { return kMax; });
}

// Ring 0 also takes the probe, and finds the special values. Each further ring reads the one before.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    scan(const ScanJob* jobs, const int* starts, int count, u64* all, int ring) {
  const Share<ScanJob> share(jobs, starts, count);
  const ScanJob& job = share.job;
  u64 *results = share.results(all), *ranges = results + ScanJob::kEnds;
  if (ring > 0) {
    u64* words = ranges + 2 * (ScanJob::kRing + ring);
    const KeyRange outer = Ends{words[-2], words[-1]}.range();
    return find_ends(share, words, [&](i64 key) {
      return key > outer.least && key < outer.greatest && !holds(job.ordinary.fill, key);
    });
  }
  share.for_each(samples_in(job.probe),
                 [&](i64 index) { results[ScanJob::kProbe + index] = key_at(job.probe, index); });
  u64 bits = 0;
  u32 seen = 0;
  share.for_each(samples_in(job.samples), [&](i64 index) {
    const i64 key = key_at(job.samples, index);
    bits |= flip_of(job.samples)(key), seen |= 1u << range_of(job.ordinary, key);
  });
  combine({bits}, results + ScanJob::kBits, [](int) { return kOr; });
#pragma unroll 1
  for (int range = 0; range <= ScanJob::kRing; ++range)  // the samples are in the cache by now
    if (__any_sync(kAllLanes, seen >> range & 1))
      find_ends(share, ranges + 2 * range, [&](i64 key) { return range_of(job.ordinary, key) == range; });
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    tally(const TallyJob* jobs, const int* starts, int count, u64* all, int) {
  const Share<TallyJob> share(jobs, starts, count);
  const TallyJob& job = share.job;
  u64 ordinary = 0, multiples = 0;
  share.for_each(samples_in(job.samples), [&](i64 index) {
    const i64 key = key_at(job.samples, index);
    if (!holds(job.ordinary, key)) return;
    ++ordinary;
    multiples |= multiple_of(form_of(job.samples), flip_of(job.samples), key, job.unit);
  });
  combine({ordinary, multiples}, share.results(all), [](int word) { return word ? kOr : kAdd; });
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    squared_errors(const ErrorJob* jobs, const int* starts, int count, u64* all, int) {
  const Share<ErrorJob> share(jobs, starts, count);
  u64 high = 0, low = 0;
  share.for_each(samples_in(share.job.samples), [&](i64 index) {
    const ErrorJob& job = reread(share.job);
    const i64 key = key_at(job.samples, index);
    if (!holds(job.ordinary, key)) return;
    const u64 square = squared_error(form_of(job.samples), key, key_at(job.decoded, index), job.unit);
    high += square >> 31, low += square & 0x7fffffff;
  });
  combine({high, low}, share.results(all), [](int) { return kAdd; });
}

// ---- Samples to layers, and back ----

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    split(const SplitJob* jobs, const int* starts, int count, u64* all, int) {
  const Share<SplitJob> share(jobs, starts, count);
  const SplitJob& job = share.job;
  const Layers& layers = job.layers;
  const Form form = form_of(job.samples);
  u32 magnitudes[3] = {};
  share.for_each(samples_in(job.samples), [&](i64 index) {
    const i64 key = key_at(job.samples, index),
              place = holds(job.ordinary, key) ? 0 : place_of(job.grid, key);
    const Parts parts = layers.base.data && !place ? parts_of(form, job.grid, key) : Parts{0, 0};
    store(layers.mask, index, place);
    store(layers.base, index, parts.base);
    i64 rest = parts.fine;
    store(layers.fine[0], index, take_limb(rest, 64));
    store(layers.fine[1], index, rest);
    if (!layers.correction[0].data) return;
    const bool needed = job.grid.floats.bound == 0 || (!place && beyond_bound(form, job.grid, key, parts));
    rest = needed ? exact_correction(form, job.grid, key, parts, place) : 0;
#pragma unroll
    for (int limb = 0; limb < 3; ++limb) {
      const int value = int(take_limb(rest, float_width(form)));
      store(layers.correction[limb], index, value);
      magnitudes[limb] |= value < 0 ? -value : value;
    }
  });
  combine({u64(magnitudes[0]), u64(magnitudes[1]), u64(magnitudes[2])}, share.results(all),
          [](int) { return kOr; });
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    join(const JoinJob* jobs, const int* starts, int count, u64*, int) {
  const Share<JoinJob> share(jobs, starts, count);
  const JoinJob& job = share.job;
  const Layers& layers = job.layers;
  const Form form = form_of(job.samples);
  share.for_each(samples_in(job.samples), [&](i64 index) {
    const i64 place = load(layers.mask, index), base = load(layers.base, index);
    const i64 fine = with_limb(load(layers.fine[0], index), load(layers.fine[1], index), 1);
    i64 key = place                    ? job.grid.specials[place - 1]
              : layers.base.bytes == 8 ? from_mean(form, job.grid, real_of(base))
                                       : from_parts(form, job.grid, {base, fine});
    if (job.corrected) {
      i64 correction = 0;
      for (int limb = 0; limb < 3; ++limb)
        correction = with_limb(correction, load(layers.correction[limb], index), limb);
      key = corrected(form, job.grid, key, correction);
    }
    if (!place) key = without_fill(job.grid, key);
    write(address_of(job.samples, index), job.samples.bytes, flip_of(job.samples)(key));
  });
}

// ---- The mask's edges ----

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    find_edges(const EdgeJob* jobs, const int* starts, int count, u64* all, int) {
  const Share<EdgeJob> share(jobs, starts, count);
  const View& mask = share.job.samples;
  const i64 width = mask.shape[3];
  const unsigned char kinds = share.job.kinds;
  u64 masked = 0, edges = 0;
  share.for_each(samples_in(mask), [&](i64 index) {
    const char* at = mask.data + index;
    const bool left = index % width % kEdgeTile, up = index / width % mask.shape[2] % kEdgeTile;
    const unsigned char above = up ? difference(at[-width], left ? at[-width - 1] : 0, kinds) : 0;
    const unsigned char edge = difference(difference(at[0], left ? at[-1] : 0, kinds), above, kinds);
    share.job.edges[index] = edge;
    masked += at[0] != 0, edges += edge != 0;
  });
  combine({masked, edges}, share.results(all), [](int) { return kAdd; });
}

// A block has one tile. A thread sums along a row, and then down a column.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    sum_edges(const EdgeJob* jobs, const int* starts, int count, u64*, int) {
  __shared__ unsigned char tile[kEdgeTile][kEdgeTile + 4];  // the padding spreads a column over the banks
  const Share<EdgeJob> share(jobs, starts, count);
  const int height = int(share.job.samples.shape[2]), width = int(share.job.samples.shape[3]);
  const int down = (height - 1) / kEdgeTile + 1, across = (width - 1) / kEdgeTile + 1;
  const int top = share.block / across % down * kEdgeTile, left = share.block % across * kEdgeTile;
  const int rows = min(kEdgeTile, height - top), columns = min(kEdgeTile, width - left), own = threadIdx.x;
  char* corner = share.job.samples.data + (i64(share.block / across / down) * height + top) * width + left;
  const unsigned char kinds = share.job.kinds;
  for (int n = own; n < rows * columns; n += kThreads)
    tile[n / columns][n % columns] = corner[i64(n / columns) * width + n % columns];
  __syncthreads();
  if (own < rows)
    for (int x = 1; x < columns; ++x) tile[own][x] = sum(tile[own][x], tile[own][x - 1], kinds);
  __syncthreads();
  unsigned char total = 0;
  if (own < columns)
    for (int y = 0; y < rows; ++y) corner[i64(y) * width + own] = total = sum(total, tile[y][own], kinds);
}

// ---- The base's holes ----

// Calls `visit` with this thread's share of the samples of one level, in all planes.
template <class Visit>
__device__ void for_each_sample(const Share<HoleJob>& share, int level, const Visit& visit) {
  const Plane shape = plane_of(share.job, 0, level);
  share.for_each(share.job.samples.shape[0] * share.job.samples.shape[1] * shape.size(), [&](i64 index) {
    const i64 row = index / shape.width, plane = row / shape.height;
    visit(plane, int(row - plane * shape.height), int(index - row * shape.width));
  });
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    halve_level(const HoleJob* jobs, const int* starts, int count, u64*, int level) {
  const Share<HoleJob> share(jobs, starts, count);
  for_each_sample(share, level + 1, [&](i64 plane, int y, int x) {
    halve_sample(plane_of(share.job, plane, level), plane_of(share.job, plane, level + 1), y, x);
  });
}

extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    fill_level(const HoleJob* jobs, const int* starts, int count, u64*, int level) {
  const Share<HoleJob> share(jobs, starts, count);
  for_each_sample(share, level, [&](i64 plane, int y, int x) {
    fill_sample(share.job, plane_of(share.job, plane, level), plane_of(share.job, plane, level + 1), y, x);
  });
}

// A block has one plane. It goes down from the first level of at most `most_samples`, and back up to it.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    fill_small_levels(const HoleJob* jobs, const int* starts, int count, u64*, int most_samples) {
  const Share<HoleJob> share(jobs, starts, count);
  const auto plane = [&](int level) { return plane_of(share.job, share.block, level); };
  int first = 0;
  while (plane(first).size() > most_samples) ++first;
  int level = first;
  for (; plane(level).size() > 1; ++level) {
    const Plane fine = plane(level), coarse = plane(level + 1);
    for (int n = threadIdx.x; n < coarse.size(); n += kThreads)
      halve_sample(fine, coarse, n / coarse.width, n % coarse.width);
    __syncthreads();
  }
  while (level-- > first) {
    const Plane fine = plane(level), coarse = plane(level + 1);
    for (int n = threadIdx.x; n < fine.size(); n += kThreads)
      fill_sample(share.job, fine, coarse, n / fine.width, n % fine.width);
    __syncthreads();
  }
}

// ---- Boxes ----

// A thread has whole boxes, unless the job has a block for each box.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    reduce_boxes(const BoxJob* jobs, const int* starts, int count, u64*, int) {
  const Share<BoxJob> share(jobs, starts, count);
  const BoxJob& job = share.job;
  const i64 boxes = samples_in(job.samples), width = job.samples.shape[3];
  const auto box_of = [&](i64 index) { return box_at(job, first_box(job, index / width), index % width); };
  if (share.blocks < boxes) {
    return share.for_each(boxes, [&](i64 index) {
      const Box box = box_of(index);
      finish_box(job, box, index, total_of(job, box));
    });
  }
  const Box box = box_of(share.block);
  i64 own = 0;
  for (i64 n = threadIdx.x; n < box.height * box.width; n += kThreads)
    own += share_of(job, box, n / box.width, n % box.width);
  __shared__ i64 of_warp[kThreads / 32];
  own = i64(over_warp(kAdd, u64(own)));
  if (threadIdx.x % 32 == 0) of_warp[threadIdx.x / 32] = own;
  __syncthreads();
  if (threadIdx.x) return;
  for (int warp = 1; warp < kThreads / 32; ++warp) own += of_warp[warp];
  finish_box(job, box, share.block, own);
}
