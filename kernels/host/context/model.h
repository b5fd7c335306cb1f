// What one substream has learnt, and its decisions coded by that. `Coder` is a RangeEncoder, which is given
// the bits, or a RangeDecoder, which fills them in. Each call gives how many were coded before the bytes
// ended.
#pragma once

#include "nets.h"

namespace gpc::context {

inline int significance_net(int orientation, int level, bool split, int phase) {
  const int family = level > 1 ? 6 : 3 * level + (orientation ? orientation : kHH) - 1;
  return 8 * family + 4 * split + phase;
}

inline int refinement_net(int orientation) { return kRefinementNets + (orientation ? orientation : kHH) - 1; }

inline int sign_net(const Layer& layer, int orientation) {
  return kSignNets + 4 * (layer.is_dct() ? 2 : layer.transform->reversible ? 0 : 1) + orientation;
}

// The inputs that a batch of decisions shares, a bit each.
inline unsigned facts_of(const Member& member, int plane, int level, bool has_parent) {
  const Layer& layer = *member.layer;
  const Band& band = member.band();
  const int channel = member.chunk->channel;
  const bool reversible = layer.transform->reversible && !layer.is_dct();  // a JPEG's DCT counts as dct8
  // clang-format off
  const bool facts[kFacts] = {
      true, channel == 1, channel > 1, channel > 0 && !(layer.colour && channel < 3),
      band.level == 2, band.level > 2, !reversible, layer.is_dct(),
      reversible && plane == 0, reversible && plane == 1, level == 3, level > 3,
      band.orientation == kLL, band.orientation == kLH, band.orientation == kHH, has_parent};
  // clang-format on
  unsigned bits = 0;
  for (int fact = 0; fact < kFacts; ++fact) bits |= unsigned{facts[fact]} << fact;
  return bits;
}

template <class Coder>
class Model {
 public:
  Coder coder;

  Model(Coder with, const Cells& cells) : coder(with), loops_(net_loops(cells.largest_stride())) {}

  const NetLoops& loops() const { return loops_; }

  int decide(int net, int channel, unsigned facts, const View& view, const Set* sets, std::uint8_t* bits,
             int count) {
    if (!count) return 0;
    Learnt& learnt = learnt_[net][std::min(channel, 3)];
    if (!learnt.groups)
      for (int unit = 0; unit < kUnits; ++unit)
        learnt.weights[unit] = tables_.outputs[net][std::min(channel, 2)][unit] * 256;
    if (facts != learnt.facts) {
      std::fill_n(learnt.bias, kUnits, 0);
      for (unsigned rest = learnt.facts = facts; rest; rest &= rest - 1)
        for (int unit = 0; unit < kUnits; ++unit)
          learnt.bias[unit] = static_cast<std::int16_t>(
              learnt.bias[unit] + kFactValue * tables_.facts[net][std::countr_zero(rest)][unit]);
    }
    const Batch batch{view, tables_, net,  view.present & used_taps_[net], net >= kSignNets, learnt,
                      sets, bits,    count};
    if constexpr (Coder::kIsEncoder)
      return loops_.encode(batch, coder);
    else
      return loops_.decode(batch, coder);
  }

  // Late refinement bits are noise but in flat pictures, so each is coded as a change from the last, or none.
  int decide_deep(std::uint8_t* changes, int count) {
    for (int start = 0; start < count; start += kGroup) {
      const int size = std::min(kGroup, count - start);
      const int coded =
          coder.code([chance = change_](std::ptrdiff_t) { return chance; }, changes + start, size);
      if (coded < size) return start + coded;
      int ones = 0;
      for (int i = 0; i < size; ++i) ones += changes[start + i];
      change_ = std::clamp(change_ + (((ones << 16) - size * change_) >> 9), 64, 65472);
    }
    return count;
  }

 private:
  const Tables& tables_ = tables();
  const std::array<unsigned, kNets>& used_taps_ = used_taps();
  const NetLoops& loops_;
  Learnt learnt_[kNets][4];
  int change_ = 1 << 15;
};

}  // namespace gpc::context
