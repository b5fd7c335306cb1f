// A binary range coder whose every prefix decodes to a prefix of the decisions.
// A chance is the probability of a 1, in 65536ths. A 1 takes the lower part of the range.
#pragma once

#include <algorithm>
#include <bit>

#include "../geometry.h"

namespace gpc::context {

constexpr int kWindowBytes = 7;
constexpr Word kFull = Word{1} << 8 * kWindowBytes, kNarrow = 1 << 24;

// The interval is the bytes before `next`, then [low, low + range). Bit 56 of `low` is a carry into them.
class RangeEncoder {
 public:
  static constexpr bool kKnows = true;
  std::uint8_t* next = nullptr;

  // Gives `count`. Takes at most two bytes for each decision.
  GPC_INLINE int code(const std::uint16_t* chances, const std::uint8_t* bits, int count) {
    Word low = low_, range = range_;
    for (int i = 0; i < count; ++i) {
      const Word bound = (range >> 16) * chances[i], zero = Word{bits[i]} - 1;
      low += bound & zero;
      range = bound + ((range - 2 * bound) & zero);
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
    if (low >= kFull)
      for (std::uint8_t* digit = next - 1; ++*digit == 0;) --digit;
    for (int i = 0; i < count; ++i) next[i] = static_cast<std::uint8_t>(low >> 8 * (kWindowBytes - 1 - i));
    return low & (kFull - 1);
  }

  Word low_ = 0, range_ = kFull;
};

class RangeDecoder {
 public:
  static constexpr bool kKnows = false;

  RangeDecoder(const std::uint8_t* bytes, std::size_t size) : next_(bytes), end_(bytes + size) {
    take(kWindowBytes);
  }

  // Gives the number of decisions before the first that depends on missing bytes.
  GPC_INLINE int code(const std::uint16_t* chances, std::uint8_t* bits, int count) {
    if (end_ - next_ < 2 * count + 4) return code_near_end(chances, bits, count);
    Word code = code_, range = range_;
    const std::uint8_t* next = next_;
    for (int i = 0; i < count; ++i) {
      const Word bound = (range >> 16) * chances[i], rest = code - bound;
      const Word one = static_cast<Word>(static_cast<std::int64_t>(rest) >> 63), above = range - bound;
      code = rest + (bound & one);
      range = above ^ ((above ^ bound) & one);
      bits[i] = one & 1;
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
  int code_near_end(const std::uint16_t* chances, std::uint8_t* bits, int count) {
    for (int i = 0; i < count; ++i) {
      const Word bound = (range_ >> 16) * chances[i];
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
