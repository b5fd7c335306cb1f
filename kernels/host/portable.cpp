// All of the inner loops, compiled for any CPU.
#define GPC_AVX2 0
#define GPC_PEXT 0
#define GPC_TRANSFORMS 1
#define GPC_CODER 1
#include "loops/all.h"

const gpc::Kernels gpc::kPortable{"portable", analyse, synthesise, encoder, decoder, crc32};
