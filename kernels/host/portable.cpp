#define GPC_AVX2 0
#include "loops/all.h"

const gpc::Kernels gpc::kPortable{"portable", analyse, synthesise, encoder, decoder, crc32};
