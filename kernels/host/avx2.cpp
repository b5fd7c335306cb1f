#include "kernels.h"

#ifdef GPC_X86
#define GPC_AVX2 1
#define GPC_PEXT 1
#include "loops/all.h"

const gpc::Kernels gpc::kAvx2{"avx2", analyse, synthesise, encoder, decoder, crc32};
#endif
