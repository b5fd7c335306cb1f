// The passes over a grid page's samples, each for a batch of jobs.
//
// The jobs and the arithmetic are those of the CUDA kernels: see kernels/cuda/grid_jobs.cuh. Where a pass has
// results, they are `Job::kWords` words for each job, and start as zeros.
#pragma once

#include <span>

#include "../thread_pool.h"

namespace gpc::grid {

using i64 = long long;
using u64 = unsigned long long;

#include "../../cuda/grid_jobs.cuh"

void scan(std::span<const ScanJob> jobs, u64* results, ThreadPool& pool);
void tally(std::span<const TallyJob> jobs, u64* results, ThreadPool& pool);
void squared_errors(std::span<const ErrorJob> jobs, u64* results, ThreadPool& pool);
// The limbs of the correction must hold zeros, and are written only where they get more.
void split(std::span<const SplitJob> jobs, u64* results, ThreadPool& pool);
void join(std::span<const JoinJob> jobs, u64* results, ThreadPool& pool);
void find_edges(std::span<const EdgeJob> jobs, u64* results, ThreadPool& pool);
void sum_edges(std::span<const EdgeJob> jobs, u64* results, ThreadPool& pool);
void fill_holes(std::span<const HoleJob> jobs, u64* results, ThreadPool& pool);
void reduce_boxes(std::span<const BoxJob> jobs, u64* results, ThreadPool& pool);

}  // namespace gpc::grid
