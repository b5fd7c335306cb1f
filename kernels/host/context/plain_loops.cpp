// The context coder's loops for any CPU.
#include <algorithm>
#include <bit>
#include <cstring>
#include <utility>

#include "nets.h"

namespace gpc::context {
namespace {
namespace plain {

// Runs the hidden layer of a batch's net (nets.h) for a group of its decisions.
class Units {
 public:
  std::int16_t values[kGroup][kUnits];

  explicit Units(const Batch& batch) : batch_(batch), runs_(ceil_div(4 * std::popcount(batch.taps), kRun)) {
    int used = 0;
    for (unsigned rest = batch.taps; rest; rest &= rest - 1, ++used)
      for (int unit = 0; unit < kUnits; ++unit)
        std::copy_n(batch.tables.taps[batch.net][std::countr_zero(rest)][unit], 4,
                    &weights_[used / 4][unit][used % 4 * 4]);
  }

  void compute(const Set* sets, int count) {
    const View& view = batch_.view;
    Cell cells[kGroup][4 * kTaps] = {};
    for (int i = 0; i < count; ++i) {
      Cell* to = cells[i];
      for (int grid = 0; grid < View::kGrids; ++grid) {
        const std::ptrdiff_t offset = view.offset(grid, sets[i]) + (batch_.is_signed ? view.to_signed : 0);
        for (unsigned rest = batch_.taps & view.grid_taps[grid]; rest; rest &= rest - 1, to += 4)
          std::memcpy(to, view.taps[std::countr_zero(rest)] + offset, 4);
      }
    }
    for (int i = 0; i < count; ++i) {
      std::int16_t inputs[4 * kTaps];
      std::copy_n(cells[i], 4 * kTaps, inputs);
      for (int unit = 0; unit < kUnits; ++unit) {
        std::int16_t lanes[kRun] = {};  // each adds up one cell of some taps, which cannot overflow
        for (int run = 0; run < runs_; ++run)
          for (int k = 0; k < kRun; ++k)
            lanes[k] = static_cast<std::int16_t>(lanes[k] + inputs[kRun * run + k] * weights_[run][unit][k]);
        int sum = batch_.learnt.bias[unit];
        for (int k = 0; k < kRun; ++k) sum += lanes[k];
        values[i][unit] = static_cast<std::int16_t>(std::clamp(sum, -kUnitLimit, kUnitLimit));
      }
    }
  }

 private:
  // With the inputs side by side, each unit is a dot product that vectorises.
  static constexpr int kRun = 16;
  const Batch& batch_;
  const int runs_;
  std::int16_t weights_[4 * kTaps / kRun][kUnits][kRun] = {};
};

template <class Coder>
int decide(const Batch& batch, Coder& coder) {
  std::int32_t* const weights = batch.learnt.weights;
  const std::uint16_t* const table = tables().chances + kLogits;
  Units units(batch);
  for (int start = 0; start < batch.count; start += kGroup) {
    const int size = std::min(kGroup, batch.count - start);
    std::uint8_t* const bits = batch.bits + start;
    units.compute(batch.sets + start, size);
    std::uint16_t chances[kGroup];
    for (int i = 0; i < size; ++i) {
      int logit = 0;
      for (int unit = 0; unit < kUnits; ++unit) logit += units.values[i][unit] * (weights[unit] >> 8);
      chances[i] = table[std::clamp(logit >> 15, -kLogits, kLogits - 1)];
    }
    const int coded = coder.code([&](std::ptrdiff_t i) { return chances[i]; }, bits, size);
    if (coded < size) return start + coded;
    int gradient[kUnits] = {};
    for (int i = 0; i < size; ++i) {
      const auto error = static_cast<std::int16_t>((bits[i] << 15) - (chances[i] >> 1));
      for (int unit = 0; unit < kUnits; ++unit)
        gradient[unit] += (units.values[i][unit] * error + (1 << 14)) >> 15;
    }
    for (int unit = 0, shift = batch.learnt.next_rate(); unit < kUnits; ++unit)
      weights[unit] = std::clamp(weights[unit] + (gradient[unit] << shift), -kWeightLimit, kWeightLimit);
  }
  return batch.count;
}

int partition(const Set* sets, const std::uint8_t* bits, int count, Set* zeros, Set* ones) {
  int found = 0;
  for (int i = 0; i < count; ++i) {
    const int bit = bits[i];
    ones[found] = zeros[i - found] = Set{sets[i]};
    found += bit;
  }
  return found;
}

void age(Cell* __restrict sizes, Cell* __restrict values, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) {
    const auto size = static_cast<std::uint8_t>(sizes[i]);
    sizes[i] = static_cast<Cell>(std::min<std::uint8_t>(size + (size >> 1), kLargest));
    values[i] = static_cast<Cell>(values[i] < 0 ? -sizes[i] : sizes[i]);
  }
}

int list_bits(const Word* masks, Word exists, Set* pixels) {
  int count = 0;
  for (; exists; exists &= exists - 1)
    for (Word rest = *masks++; rest; rest &= rest - 1)
      pixels[count++] = static_cast<Set>(64 * std::countr_zero(exists) + std::countr_zero(rest));
  return count;
}

int take_bits(const Word* map, const Word* masks, int blocks, std::uint8_t* bits) {
  int count = 0;
  for (int slot = 0; slot < blocks; ++slot)
    for (Word rest = masks[slot]; rest; rest &= rest - 1)
      bits[count++] = map[slot] >> std::countr_zero(rest) & 1;
  return count;
}

void put_bits(const std::uint8_t* bits, const Word* masks, int blocks, Word* map) {
  for (int slot = 0; slot < blocks; ++slot) {
    Word word = 0;
    for (Word rest = masks[slot]; rest; rest &= rest - 1) word |= Word{*bits++} << std::countr_zero(rest);
    map[slot] |= word;
  }
}

}  // namespace plain
}  // namespace

const NetLoops kPortableLoops{false,        plain::decide,    plain::decide,    plain::partition, plain::age,
                              look_up_each, plain::list_bits, plain::take_bits, plain::put_bits};

}  // namespace gpc::context
