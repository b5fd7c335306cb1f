#include "../kernels.h"

#ifdef GPC_X86
#define GPC_AVX512 0
#include "vector_loops.h"

const gpc::context::NetLoops gpc::context::kAvx2Loops = gpc::context::kLoops;
#endif
