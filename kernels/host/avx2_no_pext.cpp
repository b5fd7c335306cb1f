// The raw coder, compiled for AVX2 on CPUs whose pext and pdep are slow.
#include "kernels.h"

#ifdef GPC_X86
#define GPC_AVX2 1
#define GPC_PEXT 0
#define GPC_TRANSFORMS 0
#define GPC_CODER 1
#include "loops/all.h"

gpc::Kernels gpc::without_pext(const Kernels& avx2) {
  return {"avx2-no-pext", avx2.analyse, avx2.synthesise, encoder, decoder, avx2.crc32};
}
#endif
