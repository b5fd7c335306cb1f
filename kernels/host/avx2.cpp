// The transforms and the CRC, compiled for AVX2.
#include "kernels.h"

#ifdef GPC_X86
#define GPC_AVX2 1
#define GPC_PEXT 1
#define GPC_TRANSFORMS 1
#define GPC_CODER 0
#include "loops/all.h"

const gpc::Kernels gpc::kAvx2{"avx2", analyse, synthesise, pext_encoder, pext_decoder, crc32};
#endif
