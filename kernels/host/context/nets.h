// The trained networks, and the loops that run them and move their output weights.
#pragma once

#include "cells.h"
#include "ranges.h"

#if defined(__GNUC__) && GPC_AVX512
#define GPC_TARGET \
  __attribute__((target("bmi,bmi2,popcnt,avx512bw,avx512dq,avx512vl,avx512vbmi2,avx512vnni"), flatten))
#elif defined(__GNUC__) && defined(__x86_64__)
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
// The loops may read, and ignore, so many sets beyond those that they are given, and twice as many bits.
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

// What a substream has learnt of one net.
struct Learnt {
  std::int32_t weights[kUnits];
  int groups = 0;
  unsigned facts = 0;  // of the last batch, and what they add to each unit
  std::int16_t bias[kUnits];

  // Counts a group, and gives the log2 of its learning rate.
  int next_rate() {
    constexpr int kEagerGroups[] = {32, 512};  // the rate halves after so many
    const int shift = 1 + (groups < kEagerGroups[0]) + (groups < kEagerGroups[1]);
    groups += groups < kEagerGroups[1];
    return shift;
  }
};

// Decisions that do not see each other, and the net that predicts them.
struct Batch {
  const View& view;
  const Tables& tables;
  int net;
  unsigned taps;  // a bit for each that matters
  bool is_signed;
  Learnt& learnt;
  const Set* sets;
  std::uint8_t* bits;  // kSpare more may be overwritten
  int count;
};

struct NetLoops {
  bool is_avx2;
  // Predict, code and learn from a batch. They give how many were coded before the bytes ended.
  int (*encode)(const Batch&, RangeEncoder&);
  int (*decode)(const Batch&, RangeDecoder&);
  // Copies the sets whose bit is 0 to `zeros`, which may be `sets`, and the others to `ones`. Counts those.
  // Either may get kSpare more.
  int (*partition)(const Set* sets, const std::uint8_t* bits, int count, Set* zeros, Set* ones);
  // `count` is a multiple of 32.
  void (*age)(Cell* sizes, Cell* values, std::size_t count);
  // Finds which sets of a level under 3 have a bit in a map whose slots are its blocks' Morton numbers.
  void (*look_up)(const Word* map, int blocks, int level, const Set* sets, int count, std::uint8_t* bits);
  // These three go through the pixels that `masks` pick, a word for each block. The first two count them.
  int (*list_bits)(const Word* masks, Word block_exists, Set* pixels);
  int (*take_bits)(const Word* map, const Word* masks, int blocks, std::uint8_t* bits);
  void (*put_bits)(const std::uint8_t* bits, const Word* masks, int blocks, Word* map);
};
extern const NetLoops kPortableLoops, kAvx2Loops, kAvx512Loops;

inline void look_up_each(const Word* map, int, int level, const Set* sets, int count, std::uint8_t* bits) {
  const auto run = [&]<unsigned Size>() {
    GPC_UNROLL
    for (std::ptrdiff_t i = 0; i < count; ++i) {
      const std::size_t first = sets[i] * Size;
      bits[i] = (map[first >> 6] >> (first & 63) & ((1u << Size) - 1)) != 0;
    }
  };
  level == 0 ? run.operator()<1>() : level == 1 ? run.operator()<4>() : run.operator()<16>();
}

// For the instruction set in use, and for grids of cells whose rows are at most `stride` apart.
const NetLoops& net_loops(std::ptrdiff_t stride);

}  // namespace gpc::context
