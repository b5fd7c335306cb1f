// Compiles inner loops for one instruction set: AVX2 if GPC_AVX2 is 1, or else none in particular.
// GPC_AVX512 widens some loops of the default wavelets and the CRC, and leaves out the other transforms.
// GPC_TRANSFORMS and GPC_CODER choose the loops, and GPC_PEXT says whether the coder uses pext and pdep.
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

#if GPC_AVX512 && defined(__GNUC__) && !defined(__clang__)
// GCC 12 warns of the lanes that its own intrinsics leave undefined.
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

#if GPC_AVX2
#include <immintrin.h>

namespace gpc {
// The AVX2 coder is compiled apart from the transforms, which halves the time that a change takes to build.
std::unique_ptr<SubstreamEncoder> pext_encoder(Entropy entropy, std::vector<Member> members);
SubstreamDecoder pext_decoder(Entropy entropy);
}  // namespace gpc

#if GPC_AVX512 && defined(__clang__)
#pragma clang attribute push(                                                                           \
    __attribute__((                                                                                     \
        target("bmi,bmi2,popcnt,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vnni,pclmul,vpclmulqdq"))), \
    apply_to = function)
#elif GPC_AVX512 && defined(__GNUC__)
#pragma GCC push_options
#pragma GCC target("bmi,bmi2,popcnt,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vnni,pclmul,vpclmulqdq")
#elif defined(__clang__)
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
#if GPC_TRANSFORMS
#include "crc.h"
#include "colour.h"
#include "maps.h"
#include "chain.h"
#endif
#if GPC_TRANSFORMS && !GPC_AVX512
#include "lifting.h"
#include "dct.h"
#include "transform.h"
#endif
#if GPC_CODER
#if GPC_AVX2 && !GPC_PEXT
#include "vector_bits.h"
#endif
#include "bit_io.h"
#include "mspeck.h"
#endif
// clang-format on

}  // namespace
}  // namespace gpc

#if GPC_AVX2 && defined(__clang__)
#pragma clang attribute pop
#elif GPC_AVX2 && defined(__GNUC__)
#pragma GCC pop_options
#endif
