// The word operations that MSPECK is made of, and reading and writing raw bits, least significant first.

constexpr Word kNibbles = 0x1111111111111111;
constexpr Word kLowBits = 0x0101010101010101;

GPC_INLINE int count_bits(Word word) {
#if GPC_AVX2
  return static_cast<int>(_mm_popcnt_u64(word));
#elif defined(GPC_X86)  // where std::popcount would be a library call
  word -= word >> 1 & 0x5555555555555555;
  word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333);
  return static_cast<int>(((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0f) * kLowBits >> 56);
#else
  return std::popcount(word);
#endif
}

GPC_INLINE std::size_t lowest_bit(Word word) {
#if GPC_AVX2
  return _tzcnt_u64(word);
#else
  return std::countr_zero(word);
#endif
}

// Bit 0 of each nibble says whether the nibble has any bit set.
GPC_INLINE Word any_in_nibbles(Word word) {
  word |= word >> 1;
  return (word | word >> 2) & kNibbles;
}

#if GPC_PEXT

GPC_INLINE Word extract(Word word, Word mask) { return _pext_u64(word, mask); }
GPC_INLINE Word deposit(Word bits, Word mask) { return _pdep_u64(bits, mask); }
GPC_INLINE Word to_nibbles(Word sets) { return _pdep_u64(sets, kNibbles); }
GPC_INLINE Word parents_of(Word word) { return _pext_u64(any_in_nibbles(word), kNibbles); }

#else

GPC_INLINE Word extract(Word word, Word mask) {
  Word bits = 0;
  for (int shift = 56; shift >= 0; shift -= 8) {
    const Word part = mask >> shift & 255;
    bits = bits << kByteTables.count[part] | kByteTables.extract[part][(word & mask) >> shift & 255];
  }
  return bits;
}

GPC_INLINE Word deposit(Word bits, Word mask) {
  Word word = 0;
  for (int shift = 0; shift < 64; shift += 8) {
    const Word part = mask >> shift & 255;
    word |= Word{kByteTables.deposit[part][bits & 255]} << shift;
    bits >>= kByteTables.count[part];
  }
  return word;
}

GPC_INLINE Word to_nibbles(Word sets) {
  return kByteTables.spread[sets & 255] | Word{kByteTables.spread[sets >> 8]} << 32;
}

GPC_INLINE Word parents_of(Word word) {
  word = any_in_nibbles(word);
  word = (word | word >> 3) & 0x0303030303030303;
  word = (word | word >> 6) & 0x000f000f000f000f;
  word = (word | word >> 12) & 0x000000ff000000ff;
  return (word | word >> 24) & 0xffff;
}

#endif

// The map of the next level up, from `count` words. Fills whole words.
GPC_INLINE void coarsen(const Word* map, int count, Word* parents) {
  int i = 0;
#if GPC_AVX2
  for (; i + 4 <= count; i += 4) {
    const Ints bytes = _mm256_permute4x64_epi64(load_ints(map + i), 0xd8), zero = _mm256_setzero_si256();
    const Ints low = _mm256_and_si256(bytes, _mm256_set1_epi8(15)), high = _mm256_xor_si256(bytes, low);
    const auto first = static_cast<std::uint32_t>(
        _mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_unpacklo_epi8(low, high), zero)));
    const auto second = static_cast<std::uint32_t>(
        _mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_unpackhi_epi8(low, high), zero)));
    parents[i / 4] = ~(first | Word{second} << 32);
  }
#endif
  for (; i < count; i += 4) {
    Word word = 0;
    for (int k = 0; k < 4 && i + k < count; ++k) word |= parents_of(map[i + k]) << 16 * k;
    parents[i / 4] = word;
  }
}

// The bits that are set in `count` words.
GPC_INLINE std::size_t count_bits(const Word* words, int count) {
  std::size_t total = 0;
  for (int i = 0; i < count; ++i) total += count_bits(words[i]);
  return total;
}

// A bit for each 16-bit quarter of a word that is not zero.
GPC_INLINE Word nonzero_quarters(Word word) {
  constexpr Word kRest = 0x7fff7fff7fff7fff;
  return ((((word & kRest) + kRest) | word) & ~kRest) * 0x0000200040008001 >> 60;
}

// The same for `count` words, up to 16.
template <bool AllSixteen = false>
GPC_INLINE Word nonzero_quarters(const Word* words, int count) {
#if GPC_AVX2
  [[maybe_unused]] const auto zeros = [&](int first) GPC_INLINE_LAMBDA {
    const Ints a = _mm256_cmpeq_epi16(load_ints(words + first), _mm256_setzero_si256());
    const Ints b = _mm256_cmpeq_epi16(load_ints(words + first + 4), _mm256_setzero_si256());
    return Word{static_cast<std::uint32_t>(
        _mm256_movemask_epi8(_mm256_permute4x64_epi64(_mm256_packs_epi16(a, b), 0xd8)))};
  };
  if constexpr (AllSixteen) return ~(zeros(0) | zeros(8) << 32);
#endif
  Word found = 0;
  for (int i = 0; i < count; ++i) found |= nonzero_quarters(words[i]) << 4 * i;
  return found;
}

// Each access below moves up to 56 bits, or 64 if it is Wide, and touches 9 bytes at most.
struct BitWriter {
  std::uint8_t* next;
  Word pending = 0;
  Word used = 0;  // under 8

  template <bool Wide>
  GPC_INLINE void write(Word bits, Word count) {
    const Word word = pending | bits << used, total = used + count;
    store(next, word);
    pending = word >> (total & 56);
    if constexpr (Wide) pending = total >= 64 ? bits >> 1 >> (63 - used) : pending;
    next += total >> 3;
    used = total & 7;
  }
};

// Bits that can be read at any position.
struct BitSource {
  const std::uint8_t* bytes;

  // The bits above those that were asked for are arbitrary.
  template <bool Wide>
  GPC_INLINE Word at(std::size_t position) const {
    const std::size_t byte = position >> 3, skip = position & 7;
    const Word bits = load<Word>(bytes + byte) >> skip;
    return Wide ? bits | load<Word>(bytes + byte + 1) << (8 - skip) : bits;
  }

  // One bit for each that is set in the mask, in their places. Unless it is Wide, the mask has at most 56.
  template <bool Wide = false>
  GPC_INLINE Word read_into(std::size_t& position, Word mask) const {
    const std::size_t count = count_bits(mask), from = std::exchange(position, position + count);
    Word bits = at<false>(from);
    if (Wide && count > 56) [[unlikely]]
      bits = at<true>(from);
    return deposit(bits, mask);
  }
};

struct BitReader : BitSource {
  std::size_t end;
  std::size_t position = 0;

  template <bool Wide>
  GPC_INLINE Word read(std::size_t count) {
    return at<Wide>(std::exchange(position, position + count));
  }

  // How many of the next `count` groups of three bits are not all zeros.
  GPC_INLINE std::size_t count_nonzero_triples(std::size_t count) const {
    constexpr std::size_t kEach = 18;
    constexpr Word kFirsts = 0x9249249249249;
    BitReader ahead = *this;
    std::size_t found = 0;
    for (;; count -= kEach) {
      const Word bits = ahead.read<false>(3 * kEach), any = (bits | bits >> 1 | bits >> 2) & kFirsts;
      if (count <= kEach) return found + count_bits(any & ((Word{1} << 3 * count) - 1));
      found += count_bits(any);
    }
  }
};
