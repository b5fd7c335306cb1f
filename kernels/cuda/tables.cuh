// How the kernels of a layer find their way in its records.
#pragma once

#include "common.cuh"
#include "records.h"

enum Orientation { kLL, kHL, kLH, kHH };
enum SampleType { kUint8, kInt8, kUint16, kInt16, kInt32 };

// A block's tile. Blocks run through [picture][group of channels][down][across].
struct Place {
  int picture, channel, down, across;
};

// Next to the samples, a colour layer's first three channels form one group, which has a launch of its own.
template <int kChannels>
__device__ Place find_place(const Geometry& geometry, const Level& level, int block, bool outermost) {
  const int first = kChannels == 1 && outermost && geometry.colour ? 3 : 0;
  const int groups = kChannels == 1 ? geometry.channels - first : 1;
  const int row = block / level.tiles_across, plane = row / level.tiles_down;
  return {plane / groups, first + plane % groups, row % level.tiles_down, block % level.tiles_across};
}

template <class T>
__device__ T* coefficients_of(const LayerRecord& record, int picture) {
  return static_cast<T*>(record.coefficients) + picture * record.geometry->coefficients;
}
