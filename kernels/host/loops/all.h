// Compiles every inner loop for one instruction set: AVX2 if GPC_AVX2 is 1, or else none in particular.
// AVX2 with GPC_PEXT 0 is the coder alone.
//
// The target is set by pragma, after all shared headers. A compiler flag would also reach their inline
// functions, and the linker could then hand AVX2 copies of those to the portable code.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstring>
#include <type_traits>
#include <utility>

#include "../byte_tables.h"
#include "../context/coder.h"
#include "../kernels.h"

#if GPC_AVX2
#include <immintrin.h>
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,bmi,bmi2,popcnt,pclmul"))), apply_to = function)
#elif defined(__GNUC__)
#pragma GCC push_options
#pragma GCC target("avx2,bmi,bmi2,popcnt,pclmul")
#endif
#endif

namespace gpc {
namespace {

// clang-format off
#include "vectors.h"
#include "bits.h"
#if GPC_AVX2 && !GPC_PEXT
#include "vector_bits.h"
#else
#include "crc.h"
#include "colour.h"
#include "maps.h"
#include "lifting.h"
#include "dct.h"
#include "transform.h"
#endif
#include "bit_io.h"
#include "mspeck.h"
// clang-format on

std::unique_ptr<SubstreamEncoder> encoder(Entropy entropy, std::vector<Member> members) {
  if (entropy == Entropy::kContext) return context::encoder(std::move(members));
  return std::unique_ptr<SubstreamEncoder>(new RawEncoder(std::move(members)));
}

SubstreamDecoder decoder(Entropy entropy) {
  return entropy == Entropy::kContext ? context::decode : decode_raw;
}

}  // namespace
}  // namespace gpc

#if GPC_AVX2 && defined(__clang__)
#pragma clang attribute pop
#elif GPC_AVX2 && defined(__GNUC__)
#pragma GCC pop_options
#endif
