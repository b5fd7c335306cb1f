// The raw coder, compiled for AVX2 with pext and pdep.
#include "kernels.h"

#ifdef GPC_X86
#define GPC_AVX2 1
#define GPC_PEXT 1
#define GPC_TRANSFORMS 0
#define GPC_CODER 1
#include "loops/all.h"

std::unique_ptr<gpc::SubstreamEncoder> gpc::pext_encoder(Entropy entropy, std::vector<Member> members) {
  return encoder(entropy, std::move(members));
}

gpc::SubstreamDecoder gpc::pext_decoder(Entropy entropy) { return decoder(entropy); }
#endif
