#include "../kernels.h"

#ifdef GPC_X86
#define GPC_AVX2 1
#include "all.h"

const gpc::grid::Loops gpc::grid::kAvx2Loops = gpc::grid::all_loops();
#endif
