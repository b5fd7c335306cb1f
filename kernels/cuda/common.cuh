// What every module of kernels starts with.
#pragma once

// Written by gpucodec/_backends/cuda/modules.py: kThreads, kLeastBlocks and the module's own parameters.
#include "parameters.cuh"

using u32 = unsigned int;
using u64 = unsigned long long;
using i64 = long long;

[[maybe_unused]] constexpr u32 kAllLanes = 0xffffffffu;

// One launch serves a whole batch, whatever its sizes: item i owns the thread blocks from starts[i] up to
// starts[i + 1]. This gives the item that owns this block, which is the last that starts at or before it.
__device__ inline int find_item(const int* starts, int count) {
  int first = 0;
  while (count > 1) {
    const int half = count / 2;
    if (starts[first + half] <= int(blockIdx.x)) first += half;
    count -= half;
  }
  return first;
}

// Whether 0 <= value < end.
__device__ inline bool below(int value, int end) { return u32(value) < u32(end); }
