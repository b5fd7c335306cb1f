// zlib's CRC-32. zlib itself would take a sixth of a lossless decode's time.

constexpr std::uint32_t kPolynomial = 0xedb88320;

// table[k][b] is the CRC of byte b followed by k zero bytes.
constexpr auto kCrcTables = [] {
  std::array<std::array<std::uint32_t, 256>, 8> table{};
  for (std::uint32_t byte = 0; byte < 256; ++byte) {
    std::uint32_t crc = byte;
    for (auto& row : table) {
      for (int bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ (crc & 1) * kPolynomial;
      row[byte] = crc;
    }
  }
  return table;
}();

inline std::uint32_t crc_by_table(std::uint32_t state, const std::uint8_t* data, std::size_t size) {
  for (; size >= 8; size -= 8, data += 8) {
    const Word word = load<Word>(data) ^ state;
    state = 0;
    for (int k = 0; k < 8; ++k) state ^= kCrcTables[7 - k][word >> 8 * k & 255];
  }
  for (; size; --size) state = state >> 8 ^ kCrcTables[0][(state ^ *data++) & 255];
  return state;
}

#if GPC_AVX2
// x^power modulo the polynomial, bit-reversed and placed as a carry-less product needs it.
constexpr long long crc_power(int power) {
  std::uint32_t value = 0x80000000;
  while (power--) value = value >> 1 ^ (value & 1) * kPolynomial;
  return static_cast<long long>(value) << 1;
}

// 16 bytes that leave the CRC the same when they replace `value`, Bits further on.
template <int Bits>
GPC_INLINE __m128i crc_fold(__m128i value) {
  constexpr long long kLow = crc_power(Bits + 32), kHigh = crc_power(Bits - 32);
  const __m128i powers = _mm_set_epi64x(kHigh, kLow);
  return _mm_xor_si128(_mm_clmulepi64_si128(value, powers, 0x00), _mm_clmulepi64_si128(value, powers, 0x11));
}
#endif

#if GPC_AVX512
// Folds all but the tail into 256 bytes with the same CRC.
std::uint32_t crc32(std::uint32_t crc, const std::uint8_t* data, std::size_t size) {
  if (size < 1024) return kAvx2.crc32(crc, data, size);
  constexpr long long kLow = crc_power(2048 + 32), kHigh = crc_power(2048 - 32);
  const __m512i powers = _mm512_broadcast_i32x4(_mm_set_epi64x(kHigh, kLow));
  __m512i sums[4];
  for (int i = 0; i < 4; ++i) sums[i] = _mm512_loadu_si512(data + 64 * i);
  sums[0] = _mm512_xor_si512(sums[0], _mm512_maskz_set1_epi32(1, static_cast<int>(~crc)));
  for (data += 256, size -= 256; size >= 256; data += 256, size -= 256)
    for (int i = 0; i < 4; ++i)
      sums[i] = _mm512_xor_si512(_mm512_xor_si512(_mm512_clmulepi64_epi128(sums[i], powers, 0x00),
                                                  _mm512_clmulepi64_epi128(sums[i], powers, 0x11)),
                                 _mm512_loadu_si512(data + 64 * i));
  std::uint8_t folded[sizeof sums];
  for (int i = 0; i < 4; ++i) _mm512_storeu_si512(folded + 64 * i, sums[i]);
  return kAvx2.crc32(kAvx2.crc32(~0u, folded, sizeof folded), data, size);
}
#else
std::uint32_t crc32(std::uint32_t crc, const std::uint8_t* data, std::size_t size) {
  std::uint32_t state = ~crc;
#if GPC_AVX2
  if (size >= 128) {
    __m128i sums[4];
    for (int i = 0; i < 4; ++i) sums[i] = load_half(data + 16 * i);
    sums[0] = _mm_xor_si128(sums[0], _mm_cvtsi32_si128(static_cast<int>(state)));
    for (data += 64, size -= 64; size >= 64; data += 64, size -= 64)
      for (int i = 0; i < 4; ++i) sums[i] = _mm_xor_si128(crc_fold<512>(sums[i]), load_half(data + 16 * i));
    for (int i = 1; i < 4; ++i) sums[i] = _mm_xor_si128(sums[i], crc_fold<128>(sums[i - 1]));
    std::uint8_t rest[16];
    std::memcpy(rest, &sums[3], sizeof rest);
    state = crc_by_table(0, rest, sizeof rest);
  }
#endif
  return ~crc_by_table(state, data, size);
}
#endif
