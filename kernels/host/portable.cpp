#define GPC_AVX2 0
#define GPC_PEXT 0
#include "loops/all.h"

const gpc::Kernels gpc::kPortable{"portable", analyse, synthesise, encoder, decoder, crc32};
