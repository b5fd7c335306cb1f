// A binary range coder whose every prefix decodes to a prefix of the decisions.
// A chance is the probability of a 1, in 65536ths. A 1 takes the lower part of the range.
#pragma once

#include <algorithm>
#include <bit>

#include "../geometry.h"

#ifdef __GNUC__
#define GPC_UNROLL _Pragma("GCC unroll 8")
#else
#define GPC_UNROLL
#endif

namespace gpc::context {

constexpr int kWindowBytes = 7;
constexpr Word kFull = Word{1} << 8 * kWindowBytes, kNarrow = 1 << 24;

// If left < right, sets a and b. A compiler would branch on it, and a well-coded decision is a coin toss.
GPC_INLINE bool move_if_below(Word left, Word right, Word& a, Word new_a, Word& b, Word new_b) {
#if defined(__GNUC__) && defined(__x86_64__)
  bool below;
  __asm__("cmp %4, %3; cmovb %5, %0; cmovb %6, %1"
          : "+&r"(a), "+r"(b), "=@ccb"(below)
          : "r"(left), "r"(right), "r"(new_a), "r"(new_b));
  return below;
#else
  const Word mask = Word{0} - (left < right);
  a ^= (a ^ new_a) & mask, b ^= (b ^ new_b) & mask;
  return left < right;
#endif
}

// The interval is the bytes before `next`, then [low, low + range). Bit 56 of `low` is a carry into them.
class RangeEncoder {
 public:
  static constexpr bool kIsEncoder = true;
  std::uint8_t* next = nullptr;

  // Gives `count`. Takes at most two bytes for each decision.
  GPC_INLINE int code(const auto chance, const std::uint8_t* bits, int count) {
    Word low = low_, range = range_;
    GPC_UNROLL
    for (std::ptrdiff_t i = 0; i < count; ++i) {
      const Word bound = (range >> 16) * chance(i);
      Word raised = low + bound;
      range -= bound;
      move_if_below(0, bits[i], range, bound, raised, low);
      low = raised;
      if (range < kNarrow) [[unlikely]] {
        low = show(low, 4) << 32 & (kFull - 1);
        next += 4;
        range <<= 32;
      }
    }
    low_ = low, range_ = range;
    return count;
  }

  // The end of the bytes that no later decision can change. It may lie on either side of `next`.
  std::uint8_t* certain() {
    low_ = show(low_, kWindowBytes);
    const Word high = low_ + range_ - 1;
    if (high < kFull) return next + (std::countl_zero(low_ ^ high) / 8 - 1);
    std::uint8_t* end = next - 1;
    while (*end == 255) --end;
    return end;
  }

  // Adds the fewest bytes that settle every decision whatever follows them, and gives their end.
  std::uint8_t* finish() {
    for (int count = 0;; ++count) {
      const Word unit = kFull >> 8 * count, start = (low_ + unit - 1) & ~(unit - 1);
      if (start + unit > low_ + range_) continue;
      show(start, count);
      return next + count;
    }
  }

 private:
  // Passes on the carry, which it drops from the result, and stores the leading bytes at `next`.
  GPC_INLINE Word show(Word low, int count) {
    std::uint8_t* digit = next - 1;  // the prologue's last byte at first, when there can be no carry
    for (Word sum = *digit + (low >> 8 * kWindowBytes); *digit = static_cast<std::uint8_t>(sum), sum > 255;)
      sum = *--digit + 1;
    for (int i = 0; i < count; ++i) next[i] = static_cast<std::uint8_t>(low >> 8 * (kWindowBytes - 1 - i));
    return low & (kFull - 1);
  }

  Word low_ = 0, range_ = kFull;
};

class RangeDecoder {
 public:
  static constexpr bool kIsEncoder = false;

  RangeDecoder(const std::uint8_t* bytes, std::size_t size) : next_(bytes), end_(bytes + size) {
    take(kWindowBytes);
  }

  // Gives the number of decisions before the first that depends on missing bytes.
  GPC_INLINE int code(const auto chance, std::uint8_t* bits, int count) {
    if (end_ - next_ < 2 * count + 4) return code_near_end(chance, bits, count);
    Word code = code_, range = range_;
    const std::uint8_t* next = next_;
    GPC_UNROLL
    for (std::ptrdiff_t i = 0; i < count; ++i) {
      const Word bound = (range >> 16) * chance(i);
      Word rest = code - bound;
      range -= bound;
      bits[i] = move_if_below(code, bound, range, bound, rest, code);
      code = rest;
      if (range < kNarrow) [[unlikely]] {
        code = code << 32 | Word{next[0]} << 24 | next[1] << 16 | next[2] << 8 | next[3];
        next += 4;
        range <<= 32;
      }
    }
    code_ = code, range_ = range, next_ = next;
    return count;
  }

 private:
  int code_near_end(const auto chance, std::uint8_t* bits, int count) {
    for (int i = 0; i < count; ++i) {
      const Word bound = (range_ >> 16) * chance(i);
      bits[i] = code_ < bound;
      if (!bits[i])
        code_ -= bound, range_ -= bound;
      else if (code_ + slack_ < bound)
        range_ = bound;
      else
        return i;
      if (range_ < kNarrow) take(4), range_ <<= 32;
    }
    return count;
  }

  void take(int count) {
    slack_ = std::min(slack_, kNarrow);
    for (int i = 0; i < count; ++i) {
      const bool missing = next_ == end_;
      code_ = code_ << 8 | (missing ? 0 : *next_++);
      slack_ = slack_ << 8 | (missing ? 255 : 0);
    }
  }

  const std::uint8_t *next_, *end_;
  Word code_ = 0, range_ = kFull;
  Word slack_ = 0;  // the most that the missing bytes could add to the code
};

}  // namespace gpc::context
