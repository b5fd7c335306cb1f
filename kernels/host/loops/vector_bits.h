// `extract` and `deposit` on four words at once, for AVX2 CPUs whose pext and pdep are slow.
// Two conditional shifts pack each nibble, and then neighbours join, up to words. `deposit` is the reverse.

// What `of` gives for each nibble of a mask, to be looked up by a byte shuffle.
template <class Of>
constexpr std::array<std::uint8_t, 16> by_nibble(const Of& of) {
  std::array<std::uint8_t, 16> table{};
  for (unsigned mask = 0; mask < 16; ++mask) table[mask] = static_cast<std::uint8_t>(of(mask));
  return table;
}

// Where the bits lie that move down by `step`, 1 or 2, when the smaller step has been taken.
constexpr unsigned moving_by(unsigned step, unsigned mask) {
  unsigned moving = 0;
  for (unsigned bit = 0, gaps = 0; bit < 4; ++bit) {
    if (!(mask >> bit & 1))
      ++gaps;
    else if (gaps & step)
      moving |= 1 << (bit - gaps % step);
  }
  return moving;
}

GPC_INLINE Ints look_up(const std::array<std::uint8_t, 16>& table, Ints nibbles) {
  return _mm256_shuffle_epi8(in_both_lanes(table.data()), nibbles);
}

GPC_INLINE Ints kept(Ints values, int pattern) { return _mm256_and_si256(values, shorts(pattern)); }

struct FourMasks {
  Ints low, high;  // each byte's nibbles

  GPC_INLINE explicit FourMasks(Ints masks)
      : low(kept(masks, 0x0f0f)), high(kept(_mm256_srli_epi16(masks, 4), 0x0f0f)) {}

  template <unsigned Step>
  GPC_INLINE Ints moving() const {
    static constexpr auto kLow = by_nibble([](unsigned mask) { return moving_by(Step, mask); });
    static constexpr auto kHigh = by_nibble([](unsigned mask) { return moving_by(Step, mask) << 4; });
    return _mm256_or_si256(look_up(kLow, low), look_up(kHigh, high));
  }

  // How many bits the lower half of each 32-bit lane has, and of each word.
  GPC_INLINE void count_halves(Ints& of_ints, Ints& of_words) const {
    static constexpr auto kCounts = by_nibble([](unsigned mask) { return std::popcount(mask); });
    const Ints bytes = _mm256_add_epi8(look_up(kCounts, low), look_up(kCounts, high));
    of_ints = _mm256_maddubs_epi16(bytes, _mm256_set1_epi32(0x0101));
    of_words =
        _mm256_sad_epu8(_mm256_blend_epi32(bytes, _mm256_setzero_si256(), 0xaa), _mm256_setzero_si256());
  }
};

// The words have no bits outside their masks.
GPC_INLINE Ints extract_four(Ints x, Ints mask_words) {
  static constexpr auto kPowers = by_nibble([](unsigned mask) { return 1 << std::popcount(mask); });
  const FourMasks masks(mask_words);
  const Ints zero = _mm256_setzero_si256();
  x = _mm256_sub_epi8(x, _mm256_srli_epi16(_mm256_and_si256(x, masks.moving<1>()), 1));
  const Ints moving = _mm256_and_si256(x, masks.moving<2>());
  x = _mm256_or_si256(_mm256_xor_si256(x, moving), _mm256_srli_epi16(moving, 2));

  // Multiplying by a power of two is the only way to shift 16-bit lanes by different amounts.
  const Ints powers = look_up(kPowers, masks.low), even_power = kept(powers, 0x00ff);
  const Ints high = kept(_mm256_srli_epi16(x, 4), 0x0f0f);
  const Ints even = _mm256_or_si256(kept(x, 0x000f), _mm256_maddubs_epi16(high, even_power));
  const Ints odd = _mm256_or_si256(kept(_mm256_srli_epi16(x, 8), 0x000f),
                                   _mm256_maddubs_epi16(high, _mm256_xor_si256(powers, even_power)));
  const Ints byte_power = _mm256_maddubs_epi16(even_power, look_up(kPowers, masks.high));
  x = _mm256_or_si256(even, _mm256_mullo_epi16(odd, byte_power));

  Ints in_ints, in_words;
  masks.count_halves(in_ints, in_words);
  x = _mm256_or_si256(_mm256_blend_epi16(x, zero, 0xaa),
                      _mm256_sllv_epi32(_mm256_srli_epi32(x, 16), in_ints));
  return _mm256_or_si256(_mm256_blend_epi32(x, zero, 0xaa),
                         _mm256_sllv_epi64(_mm256_srli_epi64(x, 32), in_words));
}

GPC_INLINE Ints deposit_four(Ints x, Ints mask_words) {
  static constexpr auto kPowers = by_nibble([](unsigned mask) { return 16 >> std::popcount(mask); });
  const FourMasks masks(mask_words);
  Ints in_ints, in_words;
  masks.count_halves(in_ints, in_words);
  x = _mm256_blend_epi32(x, _mm256_slli_epi64(_mm256_srlv_epi64(x, in_words), 32), 0xaa);
  x = _mm256_blend_epi16(x, _mm256_slli_epi32(_mm256_srlv_epi32(x, in_ints), 16), 0xaa);

  const Ints powers = look_up(kPowers, masks.low);
  const Ints byte_power = _mm256_maddubs_epi16(kept(powers, 0x00ff), look_up(kPowers, masks.high));
  const Ints odd = kept(_mm256_mullo_epi16(x, byte_power), 0xff00);
  x = _mm256_or_si256(_mm256_or_si256(kept(x, 0x000f), kept(_mm256_mullo_epi16(x, powers), 0x00f0)),
                      _mm256_or_si256(kept(odd, 0x0f00),
                                      kept(_mm256_mullo_epi16(odd, _mm256_srli_epi16(powers, 8)), 0xf000)));

  x = _mm256_xor_si256(x, _mm256_and_si256(_mm256_xor_si256(x, _mm256_slli_epi16(x, 2)), masks.moving<2>()));
  x = _mm256_xor_si256(x, _mm256_and_si256(_mm256_xor_si256(x, _mm256_add_epi8(x, x)), masks.moving<1>()));
  return _mm256_and_si256(x, mask_words);
}
