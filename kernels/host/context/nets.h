// The trained networks, and the loops that run them and move their output weights.
#pragma once

#include "cells.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define GPC_TARGET __attribute__((target("avx2,bmi,bmi2,popcnt"), flatten))
#else
#define GPC_TARGET
#endif

namespace gpc::context {

constexpr int kNets = 71, kRefinementNets = 56, kSignNets = 59;
constexpr int kUnits = 8, kFacts = 16, kChannelClasses = 3, kLogits = 512;
constexpr int kFactValue = 32, kUnitLimit = 1023, kWeightLimit = (1 << 23) - 1;
// So many decisions are coded between two updates. The gradients of half of them add up within 16 bits.
constexpr int kGroup = 64;
// The loops may read, and ignore, so many sets or bits beyond those that they are given.
constexpr int kSpare = 32;

// The contents of gpucodec/_coders/context_model.bin, which the build embeds.
struct Tables {
  std::uint16_t chances[2 * kLogits];
  std::int16_t outputs[kNets][kChannelClasses][kUnits];
  std::int8_t facts[kNets][kFacts][kUnits];
  std::int8_t taps[kNets][kTaps][kUnits][4];
};
const Tables& tables();
// By net, a bit for each tap that has any weight.
const std::array<unsigned, kNets>& used_taps();

// One net at work on one batch, a group at a time.
struct Batch {
  const View* view;
  struct Tap {
    const Cell* cells;
    const std::int8_t (*weights)[4];
  } taps[kTaps];  // those that matter
  int ends[View::kGrids];
  std::int32_t* weights;
  bool is_signed;
  alignas(16) std::int16_t bias[kUnits];
  alignas(32) std::int16_t units[kGroup][kUnits];  // in an order of the loops' choosing
  alignas(32) std::int32_t logits[kGroup];
  alignas(32) std::uint16_t chances[kGroup];
};

struct NetLoops {
  bool is_avx2;
  // Fills `units` and `logits`.
  void (*predict)(Batch&, const Set* sets, int count);
  // One gradient step, at the rate 2^shift.
  void (*learn)(Batch&, const std::uint8_t* bits, int count, int shift);
  // Copies the sets whose bit is 0 to `zeros`, which may be `sets`, and the others to `ones`. Counts those.
  // Either may get kSpare more.
  int (*partition)(const Set* sets, const std::uint8_t* bits, int count, Set* zeros, Set* ones);
  // `count` is a multiple of 32.
  void (*age)(Cell* cells, std::size_t count);
};

// For the instruction set in use.
const NetLoops& net_loops();

}  // namespace gpc::context
