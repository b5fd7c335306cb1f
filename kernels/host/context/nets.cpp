#include "nets.h"

#include <bit>

#include "../kernels.h"

namespace gpc::context {
namespace {

alignas(64) constexpr unsigned char kModel[] = {
#include "context_model.inc"
};
static_assert(sizeof kModel == sizeof(Tables));

}  // namespace

const Tables& tables() {
  static const struct alignas(32) {
    char padding[32 - offsetof(Tables, taps) % 32];  // so that no tap's weights cross a cache line
    Tables tables;
  } copy{{}, std::bit_cast<Tables>(kModel)};
  return copy.tables;
}

const std::array<unsigned, kNets>& used_taps() {
  static const auto used = [] {
    std::array<unsigned, kNets> bits{};
    for (int net = 0; net < kNets; ++net)
      for (int tap = 0; tap < kTaps; ++tap)
        for (const auto& unit : tables().taps[net][tap])
          bits[net] |= unsigned{std::bit_cast<int>(unit) != 0} << tap;
    return bits;
  }();
  return used;
}

const NetLoops& net_loops([[maybe_unused]] std::ptrdiff_t stride) {
#ifdef GPC_X86
  // `find_offsets` multiplies in 16 bits. Only a picture of a few rows has wider grids.
  if (const Kernels& best = kernels(); best.analyse != kPortable.analyse && stride < 1 << 15)
    return best.analyse == kAvx2.analyse ? kAvx2Loops : kAvx512Loops;
#endif
  return kPortableLoops;
}

}  // namespace gpc::context
