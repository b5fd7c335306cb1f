#include "kernels.h"

#ifdef GPC_X86
#define GPC_AVX2 1
#define GPC_AVX512 1
#define GPC_PEXT 1
#define GPC_TRANSFORMS 1
#define GPC_CODER 0
#include "loops/all.h"

namespace gpc {
namespace {

template <Direction Way>
void transform(const TransformJob& job) {
  if (job.arithmetic == Type::kFloat && job.level && !job.maps->layer->is_dct())
    return run_chain<LossySteps>(job, Way);
  if (Way == kInverse && job.arithmetic == Type::kInt16 && job.level && !job.maps->layer->is_dct() &&
      ShortSteps::describe(*job.maps->layer->transform))
    return ChainWavelet<ShortSteps>(job, kInverse).synthesise();
  (Way == kForward ? kAvx2.analyse : kAvx2.synthesise)(job);
}

}  // namespace

Kernels with_avx512(const Kernels& avx2) {
  return {"avx512", transform<kForward>, transform<kInverse>, avx2.encoder, avx2.decoder, crc32};
}

}  // namespace gpc
#endif
