#include "../kernels.h"

#ifdef GPC_X86
#define GPC_AVX2 1
#define GPC_PEXT 0
#include "loops/all.h"

const gpc::jpeg_page::Loops gpc::jpeg_page::kAvx2Loops{split_blocks, join_blocks, make_pixels};
#endif
