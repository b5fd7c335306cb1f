// The known cells around those that are to be coded, and masks that compare them.
#pragma once

#include "cells.h"

namespace gpc::palette {

// The row that is coded, the known rows on either side of it, and three rows that give hints.
template <class Cell>
struct Rows {
  Cell* own;
  const Cell *up, *down;
  const Cell* hints[3];
  int width;
};

// One cell's neighbours, in the order in which they are offered as guesses.
class Neighbours {
 public:
  enum Place { kUp, kDown, kLeft, kHint, kUpRight, kDownRight, kUpLeft, kDownLeft, kPlaces };

  template <class Cell>
  GPC_INLINE Neighbours(const Rows<Cell>& rows, int x) {
    set(kUp, rows.up[x], rows.down[x], rows.own[x - 1], rows.hints[0][x]);
    set(kUpRight, rows.up[x + 1], rows.down[x + 1], rows.up[x - 1], rows.down[x - 1]);
  }
  explicit Neighbours(std::uint32_t all) { std::ranges::fill(cells_, all); }
  GPC_INLINE std::uint32_t operator[](int place) const { return cells_[place]; }

  // A bit for each place that has this cell.
  GPC_INLINE unsigned likeness(std::uint32_t cell) const {
    unsigned mask = 0;
#ifdef GPC_SSE2
    for (int place : {kUp, kUpRight}) {
      const __m128i four = _mm_load_si128(reinterpret_cast<const __m128i*>(cells_ + place));
      mask |= _mm_movemask_ps(_mm_castsi128_ps(_mm_cmpeq_epi32(four, _mm_set1_epi32(cell)))) << place;
    }
#else
    for (int place = 0; place < kPlaces; ++place) mask |= unsigned{cells_[place] == cell} << place;
#endif
    return mask;
  }

 private:
  // Four cells are stored at once, or loading them at once would stall.
  GPC_INLINE void set(int place, std::uint32_t a, std::uint32_t b, std::uint32_t c, std::uint32_t d) {
#ifdef GPC_SSE2
    _mm_store_si128(reinterpret_cast<__m128i*>(cells_ + place), _mm_setr_epi32(a, b, c, d));
#else
    std::ranges::copy(std::array{a, b, c, d}, cells_ + place);
#endif
  }

  alignas(16) std::uint32_t cells_[kPlaces];
};

// Loops over so many cells are written so that compilers make vector code of them.
constexpr int kBlock = 16;
#ifdef __GNUC__
#define GPC_BLOCK_LOOP _Pragma("GCC unroll 1")
#else
#define GPC_BLOCK_LOOP
#endif

// All ones if the condition holds.
template <class Cell>
GPC_INLINE Cell mask_if(bool condition) {
  return condition ? static_cast<Cell>(-1) : 0;
}

// Bit i is set if one of the two rows changes beside cell i, or, with `kAlike`, if they differ there.
template <bool kAlike, class Cell>
GPC_INLINE unsigned restless_in_block(const Cell* up, const Cell* down) {
  alignas(16) std::uint8_t calm[kBlock];
  GPC_BLOCK_LOOP
  for (int i = 0; i < kBlock; ++i) {
    const Cell changes = (up[i - 1] ^ up[i]) | (up[i + 1] ^ up[i]) | (down[i - 1] ^ down[i]) |
                         (down[i + 1] ^ down[i]) | (kAlike ? up[i] ^ down[i] : 0);
    calm[i] = mask_if<std::uint8_t>(!changes);
  }
#ifdef GPC_SSE2
  return _mm_movemask_epi8(_mm_load_si128(reinterpret_cast<const __m128i*>(calm))) ^ 0xffff;
#else
  const auto eight = [&](int i) {
    return (~load_word(calm + i) & 0x0101010101010101) * 0x0102040810204080 >> 56;
  };
  return static_cast<unsigned>(eight(0) | eight(8) << 8);
#endif
}

}  // namespace gpc::palette
