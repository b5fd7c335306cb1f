#define GPC_AVX2 0
#include "all.h"

const gpc::grid::Loops gpc::grid::kPortableLoops = gpc::grid::all_loops();
