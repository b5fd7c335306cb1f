#include "../kernels.h"

#ifdef GPC_X86
#define GPC_AVX512 1
#include "vector_loops.h"

const gpc::context::NetLoops gpc::context::kAvx512Loops = gpc::context::kLoops;
#endif
