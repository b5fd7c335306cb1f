// The context coder's loops for AVX2, or for AVX-512 if GPC_AVX512 is 1.
#pragma once

#if GPC_AVX512 && defined(__GNUC__) && !defined(__clang__)
// GCC 12 warns of the lanes that its own intrinsics leave undefined.
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

#include <immintrin.h>

#include <algorithm>
#include <cstring>

#include "nets.h"

namespace gpc::context {
namespace {

using Ints = __m256i;
GPC_TARGET GPC_INLINE Ints load(const void* from) {
  return _mm256_loadu_si256(static_cast<const Ints*>(from));
}
GPC_TARGET GPC_INLINE void store(void* to, Ints value) { _mm256_storeu_si256(static_cast<Ints*>(to), value); }

// Decisions go eight at a time, and the last eight are filled up with zeros that have no chance of being
// ones. Coding those changes nothing. They take the first entry here, and the model's chances follow it.
const auto kChances = [] {
  std::array<std::uint16_t, 1 + 2 * kLogits> table{};
  std::copy_n(tables().chances, 2 * kLogits, &table[1]);
  return table;
}();

// The rows and columns of sixteen sets, which are the odd and the even bits of their numbers.
GPC_TARGET GPC_INLINE void locate(Ints sets, Ints& y, Ints& x) {
  const Ints nibble = _mm256_set1_epi8(15), places = _mm256_set1_epi16(16 << 8 | 1);
  const Ints parted =
      _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 16, 17, 2, 3, 18, 19, 32, 33, 48, 49, 34, 35, 50, 51));
  const Ints high = _mm256_shuffle_epi8(parted, _mm256_and_si256(_mm256_srli_epi16(sets, 4), nibble));
  const Ints both = _mm256_or_si256(_mm256_shuffle_epi8(parted, _mm256_and_si256(sets, nibble)),
                                    _mm256_slli_epi16(high, 2));
  x = _mm256_maddubs_epi16(_mm256_and_si256(both, nibble), places);
  y = _mm256_maddubs_epi16(_mm256_and_si256(_mm256_srli_epi16(both, 4), nibble), places);
}

// Where each set's taps lie in each grid, from those of the first set. Sets from `count` on become that one.
GPC_TARGET GPC_INLINE void find_offsets(const View& view, bool one_grid, const Set* sets, int count,
                                        std::uint32_t (*offsets)[kGroup]) {
  for (int i = 0; i < count; i += 16) {
    const Ints wanted =
        _mm256_cmpgt_epi16(_mm256_set1_epi16(static_cast<short>(count - i)),
                           _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
    Ints y, x;
    locate(_mm256_permute4x64_epi64(_mm256_and_si256(load(sets + i), wanted), 0xd8), y, x);
    for (int half = 0; half < 2; ++half) {
      const Ints places = half ? _mm256_unpackhi_epi16(x, y) : _mm256_unpacklo_epi16(x, y);
      for (int grid = 0; grid < (one_grid ? 1 : View::kGrids); ++grid) {
        const Ints own = grid == View::kSame ? places
                         : grid == View::kFiner
                             ? _mm256_add_epi16(places, places)
                             : _mm256_srl_epi16(places, _mm_cvtsi32_si128(view.parent_shift));
        store(offsets[grid] + i + 8 * half,
              _mm256_madd_epi16(own, _mm256_set1_epi32(static_cast<int>(view.strides[grid]) << 16 | 1)));
      }
    }
  }
}

GPC_TARGET GPC_INLINE std::int32_t four_cells(const Cell* from) {
  std::int32_t four;
  std::memcpy(&four, from, 4);
  return four;
}

// Two ways to run a net on eight decisions. Both take the taps one by one, for all eight. `finish` gives the
// logits, and stores each two decisions' units as [a0-3, b0-3, a4-7, b4-7].
#if GPC_AVX512
// The instruction for a tap takes its weights unsigned. So each unit has a lane for its positive weights, and
// one in the upper half for its negative ones.
struct alignas(64) SplitWeights {
  std::uint8_t parts[2][kUnits][4];
};
const auto kSplitWeights = [] {
  std::vector<std::array<SplitWeights, kTaps>> table(kNets);
  for (int net = 0; net < kNets; ++net)
    for (int tap = 0; tap < kTaps; ++tap)
      for (int i = 0; i < 4 * kUnits; ++i) {
        const int weight = tables().taps[net][tap][i / 4][i % 4];
        table[net][tap].parts[weight < 0][i / 4][i % 4] =
            static_cast<std::uint8_t>(weight < 0 ? -weight : weight);
      }
  return table;
}();

template <bool Signed>
struct Net {
  using Sums = __m512i;
  const SplitWeights* weights;
  Sums first;

  GPC_TARGET explicit Net(const Batch& batch)
      : weights(kSplitWeights[batch.net].data()),
        first(_mm512_cvtepi16_epi32(_mm256_maskz_loadu_epi16(0xff, batch.learnt.bias))) {}

  GPC_TARGET GPC_INLINE Sums tap(std::size_t index) const { return _mm512_load_si512(weights + index); }
  GPC_TARGET GPC_INLINE static void add(Sums& sums, Sums tap, const Cell* cells) {
#ifdef __GNUC__  // GCC would spend an instruction on the broadcast
    __asm__("vpdpbusd %2%{1to16%}, %1, %0"
            : "+v"(sums)
            : "v"(tap), "m"(*reinterpret_cast<const Cell(*)[4]>(cells)));
#else
    sums = _mm512_dpbusd_epi32(sums, tap, _mm512_set1_epi32(four_cells(cells)));
#endif
  }
  GPC_TARGET GPC_INLINE static Sums join(Sums a, Sums b) {
    return _mm512_sub_epi32(_mm512_shuffle_i64x2(a, b, 0x44), _mm512_shuffle_i64x2(a, b, 0xee));
  }
  GPC_TARGET GPC_INLINE static Sums activate(Sums a, Sums b, Sums c, Sums d, Ints outputs, Ints* units) {
    const Sums values = _mm512_min_epi16(
        _mm512_max_epi16(_mm512_packs_epi32(join(a, c), join(b, d)), _mm512_set1_epi16(-kUnitLimit)),
        _mm512_set1_epi16(kUnitLimit));
    _mm512_storeu_si512(units, values);
    return _mm512_madd_epi16(values, _mm512_broadcast_i64x4(outputs));
  }
  GPC_TARGET GPC_INLINE Ints finish(Sums a, Sums b, Sums c, Sums d, Sums e, Sums f, Sums g, Sums h,
                                    Ints outputs, Ints* units) const {
    const Sums near = activate(a, b, c, d, outputs, units), far = activate(e, f, g, h, outputs, units + 2);
    const Sums low = _mm512_setr_epi64(0, 1, 4, 5, 8, 9, 12, 13),
               high = _mm512_setr_epi64(2, 3, 6, 7, 10, 11, 14, 15);
    const Sums pairs = _mm512_add_epi32(_mm512_permutex2var_epi64(near, low, far),
                                        _mm512_permutex2var_epi64(near, high, far));
    return _mm512_cvtepi64_epi32(_mm512_add_epi32(pairs, _mm512_srli_epi64(pairs, 32)));
  }
};
#else
// Two decisions' units, as [a0-3, b0-3, a4-7, b4-7]. The bias is too small to undo a saturated sum.
GPC_TARGET GPC_INLINE Ints activate(Ints a, Ints b, Ints bias, Ints& to) {
  const Ints ones = _mm256_set1_epi16(1);
  const Ints sums = _mm256_packs_epi32(_mm256_madd_epi16(a, ones), _mm256_madd_epi16(b, ones));
  return to =
             _mm256_min_epi16(_mm256_max_epi16(_mm256_adds_epi16(sums, bias), _mm256_set1_epi16(-kUnitLimit)),
                              _mm256_set1_epi16(kUnitLimit));
}

// The sums of neighbouring lanes. The instruction for this is slower.
GPC_TARGET GPC_INLINE Ints add_pairs(Ints a, Ints b) {
  const __m256 first = _mm256_castsi256_ps(a), second = _mm256_castsi256_ps(b);
  return _mm256_add_epi32(_mm256_castps_si256(_mm256_shuffle_ps(first, second, 0x88)),
                          _mm256_castps_si256(_mm256_shuffle_ps(first, second, 0xdd)));
}

// Each unit has two 16-bit lanes, which the training keeps from overflowing.
template <bool Signed>
struct Net {
  using Sums = Ints;
  const std::int8_t (*weights)[kUnits][4];
  Sums first{}, bias;

  GPC_TARGET explicit Net(const Batch& batch)
      : weights(batch.tables.taps[batch.net]),
        bias(_mm256_permute4x64_epi64(
            _mm256_castsi128_si256(_mm_loadu_si128(reinterpret_cast<const __m128i*>(batch.learnt.bias))),
            0x50)) {}

  GPC_TARGET GPC_INLINE Sums tap(std::size_t index) const { return load(weights[index]); }
  GPC_TARGET GPC_INLINE static void add(Sums& sums, Sums tap, const Cell* from) {
    const Ints cells = _mm256_set1_epi32(four_cells(from));
    sums = _mm256_add_epi16(sums,
                            Signed ? _mm256_maddubs_epi16(_mm256_abs_epi8(tap), _mm256_sign_epi8(cells, tap))
                                   : _mm256_maddubs_epi16(cells, tap));
  }
  GPC_TARGET GPC_INLINE Ints finish(Sums a, Sums b, Sums c, Sums d, Sums e, Sums f, Sums g, Sums h,
                                    Ints outputs, Ints* units) const {
    const Ints near = add_pairs(_mm256_madd_epi16(activate(a, b, bias, units[0]), outputs),
                                _mm256_madd_epi16(activate(c, d, bias, units[1]), outputs));
    const Ints far = add_pairs(_mm256_madd_epi16(activate(e, f, bias, units[2]), outputs),
                               _mm256_madd_epi16(activate(g, h, bias, units[3]), outputs));
    return _mm256_add_epi32(_mm256_blend_epi32(near, far, 0xf0), _mm256_permute2x128_si256(near, far, 0x21));
  }
};
#endif

// Fills in the units of four or eight decisions, and gives their entries of kChances. Those from `wanted` on
// get the first entry. offset(grid, i) is where decision i's taps lie.
template <int Count, bool Signed, class Offset>
GPC_TARGET GPC_INLINE Ints predict(const Batch& batch, const Net<Signed>& net, const Offset& offset,
                                   int wanted, Ints outputs, Ints* units) {
  auto a = net.first, b = a, c = a, d = a, e = a, f = a, g = a, h = a;
  const auto add_grid = [&](int grid) GPC_TARGET {
    for (unsigned rest = batch.taps & batch.view.grid_taps[grid]; rest; rest &= rest - 1) {
      const std::size_t index = _tzcnt_u32(rest);
      const auto tap = net.tap(index);
      const Cell* cells = batch.view.taps[index] + (Signed ? batch.view.to_signed : 0);
      net.add(a, tap, cells + offset(grid, 0)), net.add(b, tap, cells + offset(grid, 1));
      net.add(c, tap, cells + offset(grid, 2)), net.add(d, tap, cells + offset(grid, 3));
      if constexpr (Count == 8) {
        net.add(e, tap, cells + offset(grid, 4)), net.add(f, tap, cells + offset(grid, 5));
        net.add(g, tap, cells + offset(grid, 6)), net.add(h, tap, cells + offset(grid, 7));
      }
    }
  };
  add_grid(View::kSame), add_grid(View::kFiner), add_grid(View::kParent);
  if constexpr (Count == 4) e = a, f = b, g = c, h = d;
  const Ints sums = net.finish(a, b, c, d, e, f, g, h, outputs, units);
  const Ints entries = _mm256_add_epi32(_mm256_srai_epi32(sums, 15), _mm256_set1_epi32(1 + kLogits));
  return _mm256_and_si256(
      _mm256_min_epi32(_mm256_max_epi32(entries, _mm256_set1_epi32(1)), _mm256_set1_epi32(2 * kLogits)),
      _mm256_cmpgt_epi32(_mm256_set1_epi32(wanted), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7)));
}

GPC_TARGET GPC_INLINE Ints output_weights(const Learnt& learnt) {
  const Ints weights = _mm256_srai_epi32(load(learnt.weights), 8);
  return _mm256_packs_epi32(weights, weights);
}

// One gradient step.
GPC_TARGET GPC_INLINE void learn(Learnt& learnt, const Ints* units, const std::uint16_t* chances,
                                 const std::uint8_t* bits, int count) {
  const Ints first_pair =
      _mm256_setr_epi64x(0x0100010001000100, 0x0302030203020302, 0x0100010001000100, 0x0302030203020302);
  Ints gradient = _mm256_setzero_si256();
  for (int i = 0; i < count; i += 8) {
    const __m128i ones = _mm_cvtepu8_epi16(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(bits + i)));
    const __m128i halves = _mm_srli_epi16(_mm_load_si128(reinterpret_cast<const __m128i*>(chances + i)), 1);
    const Ints errors = _mm256_broadcastsi128_si256(_mm_sub_epi16(_mm_slli_epi16(ones, 15), halves));
    Ints steps[4];
    for (int k = 0; k < 4; ++k) {
      const Ints pair = _mm256_add_epi8(first_pair, _mm256_set1_epi8(static_cast<char>(4 * k)));
      steps[k] = _mm256_mulhrs_epi16(*units++, _mm256_shuffle_epi8(errors, pair));
    }
    gradient = _mm256_add_epi16(gradient, _mm256_add_epi16(_mm256_add_epi16(steps[0], steps[1]),
                                                           _mm256_add_epi16(steps[2], steps[3])));
  }
  const Ints step = _mm256_add_epi32(_mm256_srai_epi32(_mm256_unpacklo_epi16(gradient, gradient), 16),
                                     _mm256_srai_epi32(_mm256_unpackhi_epi16(gradient, gradient), 16));
  const Ints moved =
      _mm256_add_epi32(load(learnt.weights), _mm256_sll_epi32(step, _mm_cvtsi32_si128(learnt.next_rate())));
  store(learnt.weights, _mm256_min_epi32(_mm256_max_epi32(moved, _mm256_set1_epi32(-kWeightLimit)),
                                         _mm256_set1_epi32(kWeightLimit)));
}

// The range coder is one long chain of scalar steps, and the nets are wide vector work. So each eight
// decisions are coded while the next eight are predicted.
template <bool Signed, class Coder>
GPC_TARGET GPC_INLINE int decide_as(const Batch& batch, Coder& given) {
  Coder coder = given;  // a copy that stores cannot alias
  const int count = batch.count;
  std::memset(batch.bits + count, 0, 8);
  const Net<Signed> net(batch);
  alignas(32) std::uint32_t offsets[View::kGrids][kGroup], entries[kGroup];
  alignas(32) std::uint16_t chances[kGroup];
  alignas(64) Ints units[kGroup / 2];
  for (int start = 0; start < count; start += kGroup) {
    const int size = std::min(kGroup, count - start);
    std::uint8_t* const bits = batch.bits + start;
    find_offsets(batch.view, !(batch.taps & ~batch.view.grid_taps[View::kSame]), batch.sets + start, size,
                 offsets);
    const Ints outputs = output_weights(batch.learnt);
    const auto predict_from = [&](int i) GPC_TARGET {
      const auto offset = [&](int grid, int k) { return offsets[grid][i + k]; };
      store(entries + i, predict<8>(batch, net, offset, size - i, outputs, units + i / 2));
    };
    predict_from(0);
    for (int i = 0; i < size; i += 8) {
      if (i + 8 < size) predict_from(i + 8);
      const int coded = coder.code(
          [&](std::ptrdiff_t k) { return chances[i + k] = kChances[entries[i + k]]; }, bits + i, 8);
      if (coded < 8) return start + i + coded;  // nothing more is decoded
    }
    learn(batch.learnt, units, chances, bits, size);
  }
  given = coder;
  return count;
}

// Half of all batches have at most four decisions, and the next batch waits for them. This is the shortest
// way.
template <bool Signed, class Coder>
GPC_TARGET GPC_INLINE int decide_few(const Batch& batch, Coder& given) {
  Coder coder = given;
  const int count = batch.count;
  std::memset(batch.bits + count, 0, 8);
  const Set sets[] = {batch.sets[0], batch.sets[count > 1], batch.sets[std::min(2, count - 1)],
                      batch.sets[count - 1]};
  alignas(32) std::uint32_t entries[8];
  alignas(16) std::uint16_t chances[8] = {};
  alignas(64) Ints units[4];
  store(entries,
        predict<4>(
            batch, Net<Signed>(batch), [&](int grid, int i) { return batch.view.offset(grid, sets[i]); },
            count, output_weights(batch.learnt), units));
  const int coded =
      coder.code([&](std::ptrdiff_t i) { return chances[i] = kChances[entries[i]]; }, batch.bits, 4);
  if (coded < 4) return coded;
  learn(batch.learnt, units, chances, batch.bits, 4);
  given = coder;
  return count;
}

template <class Coder>
GPC_TARGET int decide(const Batch& batch, Coder& coder) {
  if (batch.count <= 4)
    return batch.is_signed ? decide_few<true>(batch, coder) : decide_few<false>(batch, coder);
  return batch.is_signed ? decide_as<true>(batch, coder) : decide_as<false>(batch, coder);
}

#if GPC_AVX512
GPC_TARGET int partition(const Set* sets, const std::uint8_t* bits, int count, Set* zeros, Set* ones) {
  int found = 0, i = 0;
  do {
    const __m512i some = _mm512_loadu_si512(sets + i);
    const unsigned mask =
        _bzhi_u32(_mm256_movemask_epi8(_mm256_slli_epi16(load(bits + i), 7)), std::min(count - i, 32));
    _mm512_storeu_si512(zeros + i - found, _mm512_maskz_compress_epi16(~mask, some));
    _mm512_storeu_si512(ones + found, _mm512_maskz_compress_epi16(mask, some));
    found += _mm_popcnt_u32(mask);
  } while ((i += 32) < count);
  return found;
}
#else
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
#endif

GPC_TARGET void age(Cell* sizes, Cell* values, std::size_t count) {
  for (std::size_t i = 0; i < count; i += 32) {
    const Ints old = load(sizes + i),
               halves = _mm256_and_si256(_mm256_srli_epi16(old, 1), _mm256_set1_epi8(127));
    const Ints grown = _mm256_min_epu8(_mm256_add_epi8(old, halves), _mm256_set1_epi8(kLargest));
    store(sizes + i, grown), store(values + i, _mm256_sign_epi8(grown, load(values + i)));
  }
}

// By mask: the places of its ones.
constexpr auto kPlaces = [] {
  std::array<std::array<Set, 8>, 256> table{};
  for (int mask = 0; mask < 256; ++mask)
    for (int i = 0, count = 0; i < 8; ++i)
      if (mask >> i & 1) table[mask][count++] = static_cast<Set>(i);
  return table;
}();

GPC_TARGET int list_bits(const Word* masks, Word exists, Set* pixels) {
  Set* next = pixels;
  for (; exists; exists &= exists - 1) {
    const Word mask = *masks++;
    if (!mask) continue;
    const __m128i first = _mm_set1_epi16(static_cast<short>(64 * _tzcnt_u64(exists)));
    for (int byte = 0; byte < 8; ++byte) {
      const unsigned eight = mask >> 8 * byte & 255;
      const __m128i places = _mm_loadu_si128(reinterpret_cast<const __m128i*>(&kPlaces[eight]));
      _mm_storeu_si128(
          reinterpret_cast<__m128i*>(next),
          _mm_add_epi16(_mm_add_epi16(first, _mm_set1_epi16(static_cast<short>(8 * byte))), places));
      next += _mm_popcnt_u32(eight);
    }
  }
  return static_cast<int>(next - pixels);
}

GPC_TARGET int take_bits(const Word* map, const Word* masks, int blocks, std::uint8_t* bits) {
  const Ints bytes = _mm256_setr_epi64x(0, 0x0101010101010101, 0x0202020202020202, 0x0303030303030303);
  const Ints places = _mm256_set1_epi64x(static_cast<long long>(0x8040201008040201));
  std::uint8_t* next = bits;
  for (int slot = 0; slot < blocks; ++slot) {
    const Word taken = _pext_u64(map[slot], masks[slot]), count = _mm_popcnt_u64(masks[slot]);
    for (int half = 0; half < 2; ++half) {
      const Ints spread = _mm256_shuffle_epi8(_mm256_set1_epi32(static_cast<int>(taken >> 32 * half)), bytes);
      store(next + 32 * half, _mm256_min_epu8(_mm256_and_si256(spread, places), _mm256_set1_epi8(1)));
    }
    next += count;
  }
  return static_cast<int>(next - bits);
}

GPC_TARGET void put_bits(const std::uint8_t* bits, const Word* masks, int blocks, Word* map) {
  for (int slot = 0; slot < blocks; ++slot) {
    const auto low = static_cast<unsigned>(_mm256_movemask_epi8(_mm256_slli_epi16(load(bits), 7)));
    const auto high = static_cast<unsigned>(_mm256_movemask_epi8(_mm256_slli_epi16(load(bits + 32), 7)));
    bits += _mm_popcnt_u64(masks[slot]);
    map[slot] |= _pdep_u64(low | Word{high} << 32, masks[slot]);
  }
}

#if GPC_AVX512
// A whole map fits in eight registers, and so 32 sets are looked up at once.
GPC_TARGET void look_up(const Word* map, int blocks, int level, const Set* sets, int count,
                        std::uint8_t* bits) {
  const Word exists = _bzhi_u64(~Word{0}, blocks);
  __m512i words[8];
  for (int k = 0; k < 8; ++k)
    words[k] = _mm512_maskz_loadu_epi64(static_cast<__mmask8>(exists >> 8 * k), map + 8 * k);
  const __m512i own = _mm512_set1_epi16(static_cast<short>((1 << (1 << 2 * level)) - 1));
  int i = 0;
  do {
    const __m512i first = _mm512_sll_epi16(_mm512_loadu_si512(sets + i), _mm_cvtsi32_si128(2 * level));
    const __m512i index = _mm512_srli_epi16(first, 4);
    __m512i found[4];
    for (int k = 0; k < 4; ++k) found[k] = _mm512_permutex2var_epi16(words[2 * k], index, words[2 * k + 1]);
    const __mmask32 odd = _mm512_test_epi16_mask(index, _mm512_set1_epi16(64));
    const __m512i sixteen = _mm512_mask_blend_epi16(_mm512_test_epi16_mask(index, _mm512_set1_epi16(128)),
                                                    _mm512_mask_blend_epi16(odd, found[0], found[1]),
                                                    _mm512_mask_blend_epi16(odd, found[2], found[3]));
    const __m512i moved = _mm512_srlv_epi16(sixteen, _mm512_and_si512(first, _mm512_set1_epi16(15)));
    store(bits + i, _mm256_maskz_set1_epi8(_mm512_test_epi16_mask(moved, own), 1));
  } while ((i += 32) < count);
}
#else
GPC_TARGET void look_up(const Word* map, int blocks, int level, const Set* sets, int count,
                        std::uint8_t* bits) {
  look_up_each(map, blocks, level, sets, count, bits);
}
#endif

constexpr NetLoops kLoops{true, decide, decide, partition, age, look_up, list_bits, take_bits, put_bits};

}  // namespace
}  // namespace gpc::context
