// Compiles the loops of JPEG pages for AVX2 if GPC_AVX2 is 1, or else for any CPU. ../../loops/all.h says why
// a pragma sets the target.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <type_traits>
#include <utility>

#include "../../byte_tables.h"
#include "../../kernels.h"
#include "../loops.h"

#if GPC_AVX2
#include <immintrin.h>
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,bmi,bmi2,popcnt"))), apply_to = function)
#elif defined(__GNUC__)
#pragma GCC push_options
#pragma GCC target("avx2,bmi,bmi2,popcnt")
#endif
#endif

namespace gpc::jpeg_page {
namespace {

// clang-format off
#include "../../loops/vectors.h"
#include "../../loops/bits.h"
#include "../../loops/maps.h"
#include "bands.h"
#include "idct.h"
#include "upsample.h"
#include "colour.h"
#include "pixels.h"
// clang-format on

}  // namespace
}  // namespace gpc::jpeg_page

#if GPC_AVX2 && defined(__clang__)
#pragma clang attribute pop
#elif GPC_AVX2 && defined(__GNUC__)
#pragma GCC pop_options
#endif
