// Binary decisions and numbers under adaptive odds, as in gpucodec/_pages/palette/decisions.py.
// Every `code` takes what the encoder knows and gives what was coded, so that one walk serves both sides.
#pragma once

#include <bit>
#include <new>
#include <span>
#include <vector>

#include "../context/ranges.h"
#include "../memory.h"

namespace gpc::palette {

GPC_INLINE int bits_of(unsigned value) { return static_cast<int>(std::bit_width(value)); }

// The number that has these bits, the highest first.
template <class... Bits>
GPC_INLINE int number_of(Bits... bits) {
  int number = 0;
  ((number = 2 * number + bits), ...);
  return number;
}

// The odds of one context. All zeros are even odds with nothing seen.
class Odds {
 public:
  Odds() = default;
  constexpr Odds(int lean, int seen) : state_(lean * 256 + seen) {}

  GPC_INLINE int lean() const { return state_ >> 8; }
  GPC_INLINE int seen() const { return state_ & 255; }
  GPC_INLINE Word chance() const { return (static_cast<std::uint32_t>(state_) >> 16 ^ 32768) | 1; }
  GPC_INLINE void learn(bool bit) {
    const std::int64_t goal = -(1 << 23) ^ -int{bit};
    state_ += static_cast<std::int32_t>((goal - lean()) * kRates[seen()] >> 16) * 256 + (seen() < 255);
  }

 private:
  static constexpr auto kRates = [] {
    std::array<std::uint16_t, 256> rates{};
    for (int seen = 0; seen < 256; ++seen) rates[seen] = static_cast<std::uint16_t>(131072 / (2 * seen + 3));
    return rates;
  }();

  std::int32_t state_;  // 256 times the lean, which is 2^24 (probability - 1/2), plus the decisions seen
};

class Writer {
 public:
  static constexpr bool kIsEncoder = true;

  Writer() : bytes_(4096) { coder_.next = bytes_.data() + 1; }

  GPC_INLINE bool put(Word chance, bool bit) {
    const std::uint8_t decision = bit;
    coder_.code([chance](std::ptrdiff_t) { return chance; }, &decision, 1);
    if (coder_.next + kRoom > bytes_.data() + bytes_.size()) [[unlikely]]
      grow();
    return bit;
  }
  GPC_INLINE bool put_branchless(Word chance, bool bit) { return put(chance, bit); }
  bool ended() const { return false; }
  // The number of bytes that no later decision can change.
  std::size_t certain() { return coder_.certain() - bytes_.data() - 1; }
  std::vector<std::uint8_t> finish() { return {bytes_.data() + 1, coder_.finish()}; }

 private:
  static constexpr std::size_t kRoom = 16;

  void grow() {
    const std::size_t used = coder_.next - bytes_.data();
    bytes_.resize(2 * bytes_.size());
    coder_.next = bytes_.data() + used;
  }

  std::vector<std::uint8_t> bytes_;  // the range coder needs one byte before its own
  context::RangeEncoder coder_;
};

// Reads what context::RangeDecoder does, but is asked afterwards whether the bytes were enough.
class Reader {
 public:
  static constexpr bool kIsEncoder = false;

  explicit Reader(std::span<const std::uint8_t> bytes) : next_(bytes.data()), end_(next_ + bytes.size()) {
    take(context::kWindowBytes);
  }

  // For a decision on which the caller branches.
  GPC_INLINE bool put(Word chance, bool) {
    const Word bound = (range_ >> 16) * chance;
    const bool bit = code_ < bound;
    if (bit)
      range_ = bound;
    else
      code_ -= bound, range_ -= bound;
    widen();
    return bit;
  }
  GPC_INLINE bool put_branchless(Word chance, bool) {
    const Word bound = (range_ >> 16) * chance;
    Word rest = code_ - bound;
    range_ -= bound;
    const bool bit = context::move_if_below(code_, bound, range_, bound, rest, code_);
    code_ = rest;
    widen();
    return bit;
  }
  // Whether a decision has depended on missing bytes. That one and all later ones mean nothing.
  bool ended() const { return code_ + slack_ >= range_; }

 private:
  GPC_INLINE void widen() {
    if (range_ < context::kNarrow) [[unlikely]]
      take(4), range_ <<= 32;
  }
  GPC_INLINE void take(int count) {
    slack_ = std::min(slack_, context::kNarrow);
    for (; count && next_ != end_; --count) code_ = code_ << 8 | *next_++;
    code_ <<= 8 * count;
    slack_ = ((slack_ + 1) << 8 * count) - 1;
  }

  const std::uint8_t *next_, *end_;
  Word code_ = 0, range_ = context::kFull;
  Word slack_ = 0;  // the most that the missing bytes could add to the code
};

constexpr Word kEvenChance = 32768;

GPC_INLINE bool code_flag(auto& side, bool bit) { return side.put_branchless(kEvenChance, bit); }

GPC_INLINE bool code_bit(auto& side, Odds& odds, bool bit) {
  if (side.put(odds.chance(), bit)) return odds.learn(true), true;
  return odds.learn(false), false;
}

GPC_INLINE bool code_bit_branchless(auto& side, Odds& odds, bool bit) {
  Odds copy = odds;
  bit = side.put_branchless(copy.chance(), bit);
  copy.learn(bit);
  odds = copy;
  return bit;
}

// A context that is one of very many starts from the odds of a coarser one, and teaches it while it is young.
GPC_INLINE bool code_bit(auto& side, Odds& odds, Odds& parent, bool bit) {
  if (odds.seen() >= 16) return code_bit(side, odds, bit);
  if (!odds.seen()) odds = {parent.lean(), std::min(parent.seen(), 3)};
  bit = code_bit_branchless(side, odds, bit);
  parent.learn(bit);
  return bit;
}

// The odds of a signed number whose magnitude has at most `kBits` bits.
template <int kBits>
struct NumberOdds {
  Odds zero, negative, longer[2][kBits], second[kBits + 1];
};

// The number is in two's complement.
template <int kBits>
GPC_INLINE Word code_number(auto& side, NumberOdds<kBits>& odds, Word number) {
  if (code_bit(side, odds.zero, number == 0)) return 0;
  const bool negative = code_bit_branchless(side, odds.negative, number >> 63);
  const Word magnitude = negative ? 0 - number : number;
  int length = 1;
  while (length < kBits && code_bit(side, odds.longer[negative][length], magnitude >> length)) ++length;
  Word found = 1;
  if (length > 1) found = 2 + code_bit_branchless(side, odds.second[length], magnitude >> (length - 2) & 1);
  for (int bit = length - 3; bit >= 0; --bit) found += found + code_flag(side, magnitude >> bit & 1);
  return (found ^ (Word{0} - negative)) + negative;
}

// A model's odds, all even at first, in recycled memory.
template <class Model>
class Fresh {
 public:
  Model& operator*() const { return *model_; }
  Model* operator->() const { return model_; }

 private:
  Scratch memory_{sizeof(Model)};
  Model* model_ = new (memory_.data()) Model();
};

}  // namespace gpc::palette
