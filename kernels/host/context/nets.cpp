#include "nets.h"

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <cstring>

#include "../kernels.h"

#ifdef GPC_X86
#include <immintrin.h>
#endif

namespace gpc::context {
namespace {

alignas(64) constexpr unsigned char kModel[] = {
#include "context_model.inc"
};
static_assert(sizeof kModel == sizeof(Tables));

namespace portable {

void predict(Batch& batch, const Set* sets, int count) {
  // With the absent taps left out and the inputs side by side, each unit is a dot product that vectorises.
  const View& view = *batch.view;
  const int taps = view.ends[View::kParent];
  std::int16_t weights[kUnits][4 * kTaps] = {}, inputs[4 * kTaps];
  for (int tap = 0; tap < taps; ++tap)
    for (int unit = 0; unit < kUnits; ++unit)
      std::copy_n(batch.taps[view.taps[tap].number][unit], 4, &weights[unit][4 * tap]);
  Cell cells[4 * kTaps] = {};
  for (int i = 0; i < count; ++i) {
    for (int grid = 0, tap = 0; grid < View::kGrids; ++grid)
      for (const std::ptrdiff_t offset = view.offset(grid, sets[i]); tap < view.ends[grid]; ++tap)
        std::memcpy(cells + 4 * tap, view.taps[tap].cells + offset, 4);
    std::copy_n(cells, 4 * kTaps, inputs);
    if (!batch.is_signed)
      for (std::int16_t& input : inputs) input = std::max<std::int16_t>(input, -input);
    int logit = 0;
    for (int unit = 0; unit < kUnits; ++unit) {
      int sum = 0;
      for (int k = 0; k < 4 * kTaps; ++k) sum += inputs[k] * weights[unit][k];
      sum = std::clamp(sum + batch.bias[unit], -kUnitLimit, kUnitLimit);
      batch.units[i][unit] = static_cast<std::int16_t>(sum);
      logit += sum * (batch.weights[unit] >> 8);
    }
    batch.chances[i] = batch.chance_of[std::clamp(logit >> 15, -kLogits, kLogits - 1)];
  }
}

void learn(Batch& batch, const std::uint8_t* bits, int count, int shift) {
  int gradient[kUnits] = {};
  for (int i = 0; i < count; ++i) {
    const auto error = static_cast<std::int16_t>((bits[i] << 15) - (batch.chances[i] >> 1));
    for (int unit = 0; unit < kUnits; ++unit)
      gradient[unit] += (batch.units[i][unit] * error + (1 << 14)) >> 15;
  }
  for (int unit = 0; unit < kUnits; ++unit)
    batch.weights[unit] =
        std::clamp(batch.weights[unit] + (gradient[unit] << shift), -kWeightLimit, kWeightLimit);
}

void age(Cell* cells, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) {
    const auto size = static_cast<std::uint8_t>(std::abs(cells[i]));
    const auto grown = std::min<std::uint8_t>(size + (size >> 1), kLargest);
    cells[i] = static_cast<Cell>(cells[i] < 0 ? -grown : grown);
  }
}

constexpr NetLoops kLoops{predict, learn, age};

}  // namespace portable

#ifdef GPC_X86
namespace avx2 {

#ifdef __GNUC__
#define GPC_TARGET __attribute__((target("avx2,bmi2")))
#else
#define GPC_TARGET
#endif

using Ints = __m256i;
GPC_TARGET GPC_INLINE Ints load(const void* from) {
  return _mm256_loadu_si256(static_cast<const Ints*>(from));
}
GPC_TARGET GPC_INLINE void store(void* to, Ints value) { _mm256_storeu_si256(static_cast<Ints*>(to), value); }

// One decision's sums. Each unit has two 16-bit lanes, which the training keeps from overflowing.
struct Sums {
  Ints low, high;  // units 0 to 7, and 8 to 15

  template <bool Signed>
  GPC_TARGET GPC_INLINE void add(const Cell* from, Ints low_weights, Ints high_weights) {
    std::int32_t four;
    std::memcpy(&four, from, 4);
    const Ints cells = _mm256_set1_epi32(four), sizes = _mm256_abs_epi8(cells);
    if constexpr (Signed) {
      low_weights = _mm256_sign_epi8(low_weights, cells);
      high_weights = _mm256_sign_epi8(high_weights, cells);
    }
    low = _mm256_add_epi16(low, _mm256_maddubs_epi16(sizes, low_weights));
    high = _mm256_add_epi16(high, _mm256_maddubs_epi16(sizes, high_weights));
  }

  // Stores the units, in the order that packing gives, and gives eight terms of the logit.
  GPC_TARGET GPC_INLINE Ints finish(Batch& batch, int i, Ints outputs) const {
    const Ints ones = _mm256_set1_epi16(1);
    Ints units = _mm256_packs_epi32(_mm256_add_epi32(_mm256_madd_epi16(low, ones), load(batch.bias)),
                                    _mm256_add_epi32(_mm256_madd_epi16(high, ones), load(batch.bias + 8)));
    units = _mm256_max_epi16(units, _mm256_set1_epi16(-kUnitLimit));
    units = _mm256_min_epi16(units, _mm256_set1_epi16(kUnitLimit));
    store(batch.units[i], units);
    return _mm256_madd_epi16(units, outputs);
  }
};

template <bool Signed, int Grid>
GPC_TARGET GPC_INLINE void add_grid(const Batch& batch, const Set* sets, Sums& a, Sums& b, Sums& c, Sums& d) {
  const View& view = *batch.view;
  const View::Tap *tap = view.taps + (Grid ? view.ends[Grid - 1] : 0), *end = view.taps + view.ends[Grid];
  if (tap == end) return;
  const std::ptrdiff_t at[] = {view.offset(Grid, sets[0]), view.offset(Grid, sets[1]),
                               view.offset(Grid, sets[2]), view.offset(Grid, sets[3])};
  do {
    const Ints low = load(batch.taps[tap->number]), high = load(batch.taps[tap->number] + 8);
    a.add<Signed>(tap->cells + at[0], low, high);
    b.add<Signed>(tap->cells + at[1], low, high);
    c.add<Signed>(tap->cells + at[2], low, high);
    d.add<Signed>(tap->cells + at[3], low, high);
  } while (++tap != end);
}

template <bool Signed>
GPC_TARGET GPC_INLINE void predict_as(Batch& batch, const Set* sets, int count) {
  const Ints outputs = _mm256_packs_epi32(_mm256_srai_epi32(load(batch.weights), 8),
                                          _mm256_srai_epi32(load(batch.weights + 8), 8));
  alignas(16) std::int32_t logits[kGroup];
  for (int i = 0; i < count; i += 4) {
    Set tail[4];
    const Set* four = sets + i;
    if (count - i < 4) {
      for (int k = 0; k < 4; ++k) tail[k] = sets[std::min(i + k, count - 1)];
      four = tail;
    }
    const Ints zero = _mm256_setzero_si256();
    Sums a{zero, zero}, b{zero, zero}, c{zero, zero}, d{zero, zero};
    add_grid<Signed, View::kSame>(batch, four, a, b, c, d);
    add_grid<Signed, View::kFiner>(batch, four, a, b, c, d);
    add_grid<Signed, View::kParent>(batch, four, a, b, c, d);
    const Ints halves = _mm256_hadd_epi32(
        _mm256_hadd_epi32(a.finish(batch, i, outputs), b.finish(batch, i + 1, outputs)),
        _mm256_hadd_epi32(c.finish(batch, i + 2, outputs), d.finish(batch, i + 3, outputs)));
    __m128i sums = _mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1));
    sums = _mm_max_epi32(_mm_srai_epi32(sums, 15), _mm_set1_epi32(-kLogits));
    _mm_store_si128(reinterpret_cast<__m128i*>(logits + i), _mm_min_epi32(sums, _mm_set1_epi32(kLogits - 1)));
  }
  for (int i = 0; i < count; ++i) batch.chances[i] = batch.chance_of[logits[i]];
}

GPC_TARGET void predict(Batch& batch, const Set* sets, int count) {
  batch.is_signed ? predict_as<true>(batch, sets, count) : predict_as<false>(batch, sets, count);
}

GPC_TARGET void learn(Batch& batch, const std::uint8_t* bits, int count, int shift) {
  Ints gradient = _mm256_setzero_si256();
  for (int i = 0; i < count; ++i) {
    const Ints error = _mm256_set1_epi16(static_cast<short>((bits[i] << 15) - (batch.chances[i] >> 1)));
    gradient = _mm256_add_epi16(gradient, _mm256_mulhrs_epi16(load(batch.units[i]), error));
  }
  const Ints halves[] = {_mm256_unpacklo_epi16(gradient, gradient),
                         _mm256_unpackhi_epi16(gradient, gradient)};
  for (int half = 0; half < 2; ++half) {
    const Ints step = _mm256_sll_epi32(_mm256_srai_epi32(halves[half], 16), _mm_cvtsi32_si128(shift));
    const Ints moved = _mm256_add_epi32(load(batch.weights + 8 * half), step);
    store(batch.weights + 8 * half,
          _mm256_min_epi32(_mm256_max_epi32(moved, _mm256_set1_epi32(-kWeightLimit)),
                           _mm256_set1_epi32(kWeightLimit)));
  }
}

GPC_TARGET void age(Cell* cells, std::size_t count) {
  for (std::size_t i = 0; i < count; i += 32) {
    const Ints values = load(cells + i), sizes = _mm256_abs_epi8(values);
    const Ints halves = _mm256_and_si256(_mm256_srli_epi16(sizes, 1), _mm256_set1_epi8(127));
    const Ints grown = _mm256_min_epu8(_mm256_add_epi8(sizes, halves), _mm256_set1_epi8(kLargest));
    store(cells + i, _mm256_sign_epi8(grown, values));
  }
}

constexpr NetLoops kLoops{predict, learn, age};

}  // namespace avx2
#endif

}  // namespace

const Tables& tables() {
  static const Tables copy = std::bit_cast<Tables>(kModel);
  return copy;
}

const NetLoops& net_loops() {
#ifdef GPC_X86
  if (kernels().analyse == kAvx2.analyse) return avx2::kLoops;
#endif
  return portable::kLoops;
}

}  // namespace gpc::context
