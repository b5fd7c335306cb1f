#define GPC_AVX2 0
#define GPC_PEXT 0
#include "loops/all.h"

const gpc::jpeg_page::Loops gpc::jpeg_page::kPortableLoops{split_blocks, join_blocks, make_pixels};
