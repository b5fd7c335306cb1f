// The trained networks, and the loops that run them and move their output weights.
#pragma once

#include "cells.h"

namespace gpc::context {

constexpr int kNets = 71, kRefinementNets = 56, kSignNets = 59;
constexpr int kUnits = 16, kFacts = 16, kChannelClasses = 3, kLogits = 512;
constexpr int kFactValue = 32, kUnitLimit = 1023, kWeightLimit = (1 << 23) - 1;
// So many decisions are coded between two updates. Their gradients add up within 16 bits.
constexpr int kGroup = 32;

// The contents of gpucodec/_coders/context_model.bin, which the build embeds.
struct alignas(32) Tables {
  std::uint16_t chances[2 * kLogits];
  std::int16_t outputs[kNets][kChannelClasses][kUnits];
  std::int8_t facts[kNets][kFacts][kUnits];
  std::int8_t taps[kNets][kTaps][kUnits][4];
};
const Tables& tables();

// One net at work on one batch, a group at a time.
struct Batch {
  const View* view;
  const std::int8_t (*taps)[kUnits][4];
  const std::uint16_t* chance_of;
  std::int32_t* weights;
  bool is_signed;
  alignas(32) std::int32_t bias[kUnits];
  alignas(32) std::int16_t units[kGroup][kUnits];  // in an order of the loops' choosing
  alignas(32) std::uint16_t chances[kGroup];
};

struct NetLoops {
  // Fills `units` and `chances`.
  void (*predict)(Batch&, const Set* sets, int count);
  // One gradient step, of 2^shift times the least rate.
  void (*learn)(Batch&, const std::uint8_t* bits, int count, int shift);
  // `count` is a multiple of 32.
  void (*age)(Cell* cells, std::size_t count);
};

// For the instruction set in use.
const NetLoops& net_loops();

}  // namespace gpc::context
