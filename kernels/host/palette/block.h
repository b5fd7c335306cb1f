// Sixteen bytes of cells as one value. GCC and Clang make vector code of it for any instruction set.
#pragma once

#if defined(__SSE2__) || defined(_M_X64)
#include <emmintrin.h>
#define GPC_SSE2
#endif

#include <array>
#include <bit>
#include <cstring>

#include "../geometry.h"

namespace gpc::palette {

// A comparison gives all ones in each lane where it holds.
template <class Cell>
class Block {
 public:
  static constexpr int kLanes = 16 / sizeof(Cell);

  Block() = default;
  GPC_INLINE explicit Block(const Cell* cells) { std::memcpy(&lanes_, cells, sizeof lanes_); }
  GPC_INLINE static Block of(Cell cell) {
    std::array<Cell, kLanes> cells;
    cells.fill(cell);
    return Block(cells.data());
  }
  GPC_INLINE void store(Cell* cells) const { std::memcpy(cells, &lanes_, sizeof lanes_); }

#ifdef __GNUC__
#define GPC_LANEWISE(op, scalar_sign)                           \
  GPC_INLINE Block operator op(Block other) const {             \
    return other.lanes_ = Lanes(lanes_ op other.lanes_), other; \
  }
#else
#define GPC_LANEWISE(op, scalar_sign)                                                    \
  GPC_INLINE Block operator op(Block other) const {                                      \
    for (int i = 0; i < kLanes; ++i)                                                     \
      other.lanes_[i] = static_cast<Cell>(scalar_sign * (lanes_[i] op other.lanes_[i])); \
    return other;                                                                        \
  }
#endif
  GPC_LANEWISE(&, 1)
  GPC_LANEWISE(|, 1)
  GPC_LANEWISE(^, 1)
  GPC_LANEWISE(+, 1)
  GPC_LANEWISE(-, 1)
  GPC_LANEWISE(==, -1)
  GPC_LANEWISE(<=, -1)
#undef GPC_LANEWISE

  // For a comparison's result: `yes` where it holds, and `no` elsewhere.
  GPC_INLINE Block choose(Block yes, Block no) const { return no ^ ((yes ^ no) & *this); }

  // In each lane, the number whose bits are these comparisons, the highest first.
  template <class... Blocks>
  GPC_INLINE static Block number_of(Blocks... bits) {
    Block number = of(0);
    ((number = number + number - bits), ...);
    return number;
  }

  // Takes lanes from two blocks in turn: those of their first halves for `first`, and the rest for `second`.
  GPC_INLINE static void interleave(Block a, Block b, Block& first, Block& second) {
#ifdef GPC_SSE2
    const auto x = std::bit_cast<__m128i>(a), y = std::bit_cast<__m128i>(b);
    first = std::bit_cast<Block>(kLanes == 16  ? _mm_unpacklo_epi8(x, y)
                                 : kLanes == 8 ? _mm_unpacklo_epi16(x, y)
                                               : _mm_unpacklo_epi32(x, y));
    second = std::bit_cast<Block>(kLanes == 16  ? _mm_unpackhi_epi8(x, y)
                                  : kLanes == 8 ? _mm_unpackhi_epi16(x, y)
                                                : _mm_unpackhi_epi32(x, y));
#else
    Cell cells[2 * kLanes];
    for (int i = 0; i < kLanes; ++i) cells[2 * i] = a.lanes_[i], cells[2 * i + 1] = b.lanes_[i];
    first = Block(cells), second = Block(cells + kLanes);
#endif
  }

 private:
#ifdef __GNUC__
  typedef Cell Lanes __attribute__((vector_size(16)));
#else
  using Lanes = std::array<Cell, kLanes>;
#endif
  Lanes lanes_;
};

}  // namespace gpc::palette
