// Compiles the grid's loops for one instruction set, in the way of ../loops/all.h.
//
// The compiler vectorises them. Each works on a run of keys that fits the L1 cache, in stages without
// branches.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <type_traits>

#include "loops.h"

#ifdef _MSC_VER
#define GRID_FUNCTION __forceinline
#else
#define GRID_FUNCTION [[gnu::always_inline]] inline
#endif

#if GPC_AVX2 && defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2"))), apply_to = function)
#elif GPC_AVX2 && defined(__GNUC__)
#pragma GCC push_options
#pragma GCC target("avx2")
#endif

namespace gpc::grid {
namespace {

// clang-format off
#include "../../cuda/grid_areas.cuh"
#include "runs.h"
#include "describing.h"
#include "singles.h"
#include "layers.h"
#include "areas.h"
// clang-format on

}  // namespace
}  // namespace gpc::grid

#if GPC_AVX2 && defined(__clang__)
#pragma clang attribute pop
#elif GPC_AVX2 && defined(__GNUC__)
#pragma GCC pop_options
#endif

namespace gpc::grid {
namespace {

constexpr Loops all_loops() {
  return {scan_span,    tally_span, sum_errors_span, split_span,  join_span,      find_edges_in,
          sum_edges_in, halve_rows, fill_rows,       reduce_rows, merge_findings, report_findings};
}

}  // namespace
}  // namespace gpc::grid
