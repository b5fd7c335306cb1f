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
  const int taps = batch.ends[View::kParent];
  // With the inputs side by side, each unit is a dot product that vectorises.
  constexpr int kRun = 16;
  const int runs = ceil_div(4 * taps, kRun);
  std::int16_t weights[4 * kTaps / kRun][kUnits][kRun] = {};
  for (int tap = 0; tap < taps; ++tap)
    for (int unit = 0; unit < kUnits; ++unit)
      std::copy_n(batch.taps[tap].weights[unit], 4, &weights[tap / 4][unit][tap % 4 * 4]);
  Cell cells[kGroup][4 * kTaps] = {};
  for (int i = 0; i < count; ++i)
    for (int grid = 0, tap = 0; grid < View::kGrids; ++grid)
      for (const std::ptrdiff_t offset = batch.view->offset(grid, sets[i]); tap < batch.ends[grid]; ++tap)
        std::memcpy(cells[i] + 4 * tap, batch.taps[tap].cells + offset, 4);
  const std::int16_t flip = batch.is_signed ? 1 : -1;
  for (int i = 0; i < count; ++i) {
    std::int16_t inputs[4 * kTaps];
    for (int k = 0; k < 4 * kTaps; ++k) inputs[k] = std::max<std::int16_t>(cells[i][k], flip * cells[i][k]);
    int logit = 0;
    for (int unit = 0; unit < kUnits; ++unit) {
      std::int16_t lanes[kRun] = {};  // each adds up one cell of some taps, which cannot overflow
      for (int run = 0; run < runs; ++run)
        for (int k = 0; k < kRun; ++k)
          lanes[k] = static_cast<std::int16_t>(lanes[k] + inputs[kRun * run + k] * weights[run][unit][k]);
      int sum = batch.bias[unit];
      for (int k = 0; k < kRun; ++k) sum += lanes[k];
      sum = std::clamp(sum, -kUnitLimit, kUnitLimit);
      batch.units[i][unit] = static_cast<std::int16_t>(sum);
      logit += sum * (batch.weights[unit] >> 8);
    }
    batch.logits[i] = std::clamp(logit >> 15, -kLogits, kLogits - 1);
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

int partition(const Set* sets, const std::uint8_t* bits, int count, Set* zeros, Set* ones) {
  int found = 0;
  for (int i = 0; i < count; ++i) {
    const int bit = bits[i];
    ones[found] = zeros[i - found] = Set{sets[i]};
    found += bit;
  }
  return found;
}

void age(Cell* cells, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) {
    const auto size = static_cast<std::uint8_t>(std::abs(cells[i]));
    const auto grown = std::min<std::uint8_t>(size + (size >> 1), kLargest);
    cells[i] = static_cast<Cell>(cells[i] < 0 ? -grown : grown);
  }
}

constexpr NetLoops kLoops{false, predict, learn, partition, age};

}  // namespace portable

#ifdef GPC_X86
namespace avx2 {

using Ints = __m256i;
GPC_TARGET GPC_INLINE Ints load(const void* from) {
  return _mm256_loadu_si256(static_cast<const Ints*>(from));
}
GPC_TARGET GPC_INLINE void store(void* to, Ints value) { _mm256_storeu_si256(static_cast<Ints*>(to), value); }

// The rows and columns of eight sets. Those from `count` on become set 0.
GPC_TARGET GPC_INLINE void locate(const Set* sets, int count, Ints& y, Ints& x) {
  const Ints wanted = _mm256_cmpgt_epi32(_mm256_set1_epi32(count), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
  Ints both = _mm256_and_si256(_mm256_cvtepu16_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i*>(sets))),
                               wanted);
  both = _mm256_and_si256(_mm256_or_si256(both, _mm256_slli_epi32(both, 15)), _mm256_set1_epi16(0x0555));
  both = _mm256_and_si256(_mm256_or_si256(both, _mm256_srli_epi16(both, 1)), _mm256_set1_epi16(0x0333));
  both = _mm256_and_si256(_mm256_or_si256(both, _mm256_srli_epi16(both, 2)), _mm256_set1_epi16(0x0f0f));
  both = _mm256_and_si256(_mm256_or_si256(both, _mm256_srli_epi16(both, 4)), _mm256_set1_epi16(0x00ff));
  y = _mm256_srli_epi32(both, 16), x = _mm256_and_si256(both, _mm256_set1_epi32(255));
}

template <bool Signed>
GPC_TARGET GPC_INLINE Ints add_tap(Ints sums, const Cell* from, Ints weights) {
  std::int32_t four;
  std::memcpy(&four, from, 4);
  const Ints cells = _mm256_set1_epi32(four);
  return _mm256_add_epi16(
      sums, Signed ? _mm256_maddubs_epi16(_mm256_abs_epi8(weights), _mm256_sign_epi8(cells, weights))
                   : _mm256_maddubs_epi16(_mm256_abs_epi8(cells), weights));
}

// Two decisions' units, as [a0-3, b0-3, a4-7, b4-7]. The bias is too small to undo a saturated sum.
GPC_TARGET GPC_INLINE Ints activate(Ints a, Ints b, Ints bias, std::int16_t* to) {
  Ints units = _mm256_adds_epi16(_mm256_hadds_epi16(a, b), bias);
  units = _mm256_min_epi16(_mm256_max_epi16(units, _mm256_set1_epi16(-kUnitLimit)),
                           _mm256_set1_epi16(kUnitLimit));
  store(to, units);
  return units;
}

template <bool Signed>
GPC_TARGET GPC_INLINE void predict_as(Batch& batch, const Set* sets, int count) {
  const View& view = *batch.view;
  const int grids = batch.ends[View::kParent] > batch.ends[View::kFiner] ? 3
                    : batch.ends[View::kFiner] > batch.ends[View::kSame] ? 2
                                                                         : 1;
  alignas(32) std::uint32_t offsets[View::kGrids][kGroup];
  for (int i = 0; i < count; i += 8) {
    Ints y, x;
    locate(sets + i, count - i, y, x);
    for (int grid = 0; grid < grids; ++grid) {
      if (grid == View::kParent && view.parent_shift)
        y = _mm256_srli_epi32(y, 1), x = _mm256_srli_epi32(x, 1);
      const Ints at =
          _mm256_add_epi32(_mm256_mullo_epi32(y, _mm256_set1_epi32(static_cast<int>(view.strides[grid]))), x);
      store(offsets[grid] + i, grid == View::kFiner ? _mm256_add_epi32(at, at) : at);
    }
  }
  const Ints weights = _mm256_srai_epi32(load(batch.weights), 8),
             outputs = _mm256_packs_epi32(weights, weights);
  const Ints bias = _mm256_permute4x64_epi64(
      _mm256_castsi128_si256(_mm_load_si128(reinterpret_cast<const __m128i*>(batch.bias))), 0x50);
  for (int i = 0; i < count; i += 8) {
    // Each unit has two 16-bit lanes, which the training keeps from overflowing.
    Ints a = _mm256_setzero_si256(), b = a, c = a, d = a, e = a, f = a, g = a, h = a;
    const Batch::Tap* tap = batch.taps;
    for (int grid = 0; grid < grids; ++grid) {
      const std::uint32_t* at = offsets[grid] + i;
      for (const Batch::Tap* end = batch.taps + batch.ends[grid]; tap != end; ++tap) {
        const Ints own = load(tap->weights);
        const Cell* cells = tap->cells;
        a = add_tap<Signed>(a, cells + at[0], own), b = add_tap<Signed>(b, cells + at[1], own);
        c = add_tap<Signed>(c, cells + at[2], own), d = add_tap<Signed>(d, cells + at[3], own);
        e = add_tap<Signed>(e, cells + at[4], own), f = add_tap<Signed>(f, cells + at[5], own);
        g = add_tap<Signed>(g, cells + at[6], own), h = add_tap<Signed>(h, cells + at[7], own);
      }
    }
    const Ints first =
        _mm256_hadd_epi32(_mm256_madd_epi16(activate(a, b, bias, batch.units[i]), outputs),
                          _mm256_madd_epi16(activate(c, d, bias, batch.units[i + 2]), outputs));
    const Ints second =
        _mm256_hadd_epi32(_mm256_madd_epi16(activate(e, f, bias, batch.units[i + 4]), outputs),
                          _mm256_madd_epi16(activate(g, h, bias, batch.units[i + 6]), outputs));
    Ints sums = _mm256_add_epi32(_mm256_blend_epi32(first, second, 0xf0),
                                 _mm256_permute2x128_si256(first, second, 0x21));
    sums = _mm256_max_epi32(_mm256_srai_epi32(sums, 15), _mm256_set1_epi32(-kLogits));
    store(batch.logits + i, _mm256_min_epi32(sums, _mm256_set1_epi32(kLogits - 1)));
  }
}

GPC_TARGET void predict(Batch& batch, const Set* sets, int count) {
  batch.is_signed ? predict_as<true>(batch, sets, count) : predict_as<false>(batch, sets, count);
}

GPC_TARGET void learn(Batch& batch, const std::uint8_t* bits, int count, int shift) {
  const Ints first_pair =
      _mm256_setr_epi64x(0x0100010001000100, 0x0302030203020302, 0x0100010001000100, 0x0302030203020302);
  Ints gradient = _mm256_setzero_si256();
  for (int i = 0; i < count; i += 8) {
    const __m128i ones = _mm_cvtepu8_epi16(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(bits + i)));
    const __m128i chances = _mm_load_si128(reinterpret_cast<const __m128i*>(batch.chances + i));
    const __m128i wanted = _mm_cmpgt_epi16(_mm_set1_epi16(static_cast<short>(count - i)),
                                           _mm_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7));
    const Ints errors = _mm256_broadcastsi128_si256(
        _mm_and_si128(_mm_sub_epi16(_mm_slli_epi16(ones, 15), _mm_srli_epi16(chances, 1)), wanted));
    for (int k = 0; k < 8; k += 2) {
      const Ints pair = _mm256_shuffle_epi8(
          errors, _mm256_add_epi8(first_pair, _mm256_set1_epi8(static_cast<char>(2 * k))));
      gradient = _mm256_add_epi16(gradient, _mm256_mulhrs_epi16(load(batch.units[i + k]), pair));
    }
  }
  const Ints step = _mm256_add_epi32(_mm256_srai_epi32(_mm256_unpacklo_epi16(gradient, gradient), 16),
                                     _mm256_srai_epi32(_mm256_unpackhi_epi16(gradient, gradient), 16));
  const Ints moved = _mm256_add_epi32(load(batch.weights), _mm256_sll_epi32(step, _mm_cvtsi32_si128(shift)));
  store(batch.weights, _mm256_min_epi32(_mm256_max_epi32(moved, _mm256_set1_epi32(-kWeightLimit)),
                                        _mm256_set1_epi32(kWeightLimit)));
}

// By mask: the shuffle that brings the chosen ones of eight sets to the front.
constexpr auto kChosen = [] {
  std::array<std::array<std::uint16_t, 8>, 256> table{};
  for (int mask = 0; mask < 256; ++mask)
    for (int i = 0, count = 0; i < 8; ++i)
      if (mask >> i & 1) table[mask][count++] = static_cast<std::uint16_t>(0x0100 + 0x0202 * i);
  return table;
}();

GPC_TARGET int partition(const Set* sets, const std::uint8_t* bits, int count, Set* zeros, Set* ones) {
  int found = 0;
  for (int i = 0; i < count; i += 8) {
    const __m128i eight = _mm_loadu_si128(reinterpret_cast<const __m128i*>(sets + i));
    const __m128i flags = _mm_slli_epi16(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(bits + i)), 7);
    const unsigned mask = _bzhi_u32(_mm_movemask_epi8(flags), std::min(count - i, 8));
    const __m128i low = _mm_loadu_si128(reinterpret_cast<const __m128i*>(&kChosen[mask ^ 255]));
    const __m128i high = _mm_loadu_si128(reinterpret_cast<const __m128i*>(&kChosen[mask]));
    _mm_storeu_si128(reinterpret_cast<__m128i*>(zeros + i - found), _mm_shuffle_epi8(eight, low));
    _mm_storeu_si128(reinterpret_cast<__m128i*>(ones + found), _mm_shuffle_epi8(eight, high));
    found += _mm_popcnt_u32(mask);
  }
  return found;
}

GPC_TARGET void age(Cell* cells, std::size_t count) {
  for (std::size_t i = 0; i < count; i += 32) {
    const Ints values = load(cells + i), sizes = _mm256_abs_epi8(values);
    const Ints halves = _mm256_and_si256(_mm256_srli_epi16(sizes, 1), _mm256_set1_epi8(127));
    const Ints grown = _mm256_min_epu8(_mm256_add_epi8(sizes, halves), _mm256_set1_epi8(kLargest));
    store(cells + i, _mm256_sign_epi8(grown, values));
  }
}

constexpr NetLoops kLoops{true, predict, learn, partition, age};

}  // namespace avx2
#endif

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

const NetLoops& net_loops() {
#ifdef GPC_X86
  if (kernels().analyse == kAvx2.analyse) return avx2::kLoops;
#endif
  return portable::kLoops;
}

}  // namespace gpc::context
