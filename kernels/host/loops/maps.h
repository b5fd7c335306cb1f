// Strips of a subband to bit-plane maps and back, with the quantiser. A strip is 8 rows: one row of blocks.
// Blocks go two at a time, side by side, which have neighbouring slots.

// The 8 rows of a strip, `stride` apart. Columns up to the next multiple of 16 may be read or written.
template <class T>
struct Strip {
  T* data;
  std::ptrdiff_t stride;

  T* row(int y) const { return data + y * stride; }
  Strip from(std::ptrdiff_t x) const { return {data + x, stride}; }
  operator Strip<const T>() const { return {data, stride}; }
};

// A strip's part of one chunk, for a decoder.
struct ChunkStrip {
  const ChunkMaps* maps = nullptr;  // null if it holds nothing
  const std::uint8_t* slots;        // of its blocks
  int columns, blocks;              // of the chunk
};

// One channel of one band.
struct BandMaps {
  const Layer* layer = nullptr;
  const Band* band = nullptr;  // null if it is empty
  ChunkMaps* chunks = nullptr;
  const float* scale = nullptr;  // forward at [0], inverse at [4]

  BandMaps() = default;
  BandMaps(const TransformJob& job, int level, int orientation, int channel)
      : layer(job.maps->layer), band(layer->band(level, orientation)) {
    if (!band) return;
    channel += job.channel;
    chunks = job.maps->picture(job.picture) + band->first + channel * band->rows * band->columns;
    scale = &band->scale[0][0] + (layer->colour ? std::min(channel, 3) : 3);
  }

  // Of the chunk that holds (y, x), where y is a multiple of 8.
  GPC_INLINE ChunkStrip strip_at(int y, int x) const {
    if (!band || y >= band->height || x >= band->width) return {};
    const int side = band->side, bits = std::countr_zero(static_cast<unsigned>(side));
    const ChunkMaps& maps = chunks[(y >> bits) * band->columns + (x >> bits)];
    if (!maps.occupied) return {};
    const int columns = std::min(side, band->width - (x & -side));
    const Shape& shape = shape_of(std::min(side, band->height - (y & -side)), columns);
    return {&maps, shape.slot[(y & (side - 1)) / 8], columns, shape.blocks};
  }

  // Whether any block of the strip at row y may hold something, between these columns.
  bool holds_any(int y, int x0, int x1) const {
    Word any = 0;
    for_chunks(y, x0, x1, [&](const ChunkMaps& maps, const Shape& shape, int block_row, int, int, int) {
      any |= maps.occupied & shape.row_slots[block_row];
    });
    return any;
  }

  // Calls body(maps, shape, row of blocks, first column in the chunk, x, columns) for each chunk that the
  // strip at row y meets between columns x0 and x1.
  template <class Body>
  GPC_INLINE void for_chunks(int y, int x0, int x1, const Body& body) const {
    if (!band || y >= band->height) return;
    const int side = band->side, bits = std::countr_zero(static_cast<unsigned>(side)), top = y & -side;
    x1 = std::min(x1, band->width);
    for (int x = x0, left = x & -side; x < x1; x = left += side) {
      const Shape& shape = shape_of(std::min(side, band->height - top), std::min(side, band->width - left));
      body(chunks[(y >> bits) * band->columns + (x >> bits)], shape, (y - top) / 8, x - left, x,
           std::min(x1, left + side) - x);
    }
  }
};

constexpr int kLimb = 15;

// A strip within a chunk: the sign in bit 15, and 15 bits of the magnitude. Zero outside the band.
struct alignas(32) Limbs {
  std::uint16_t at[8][64];
};

// Quantises, and keeps the magnitudes' bits from `shift` up. Gives the OR of the whole magnitudes.
template <class T>
std::uint32_t quantise(Strip<const T> strip, int rows, int columns, [[maybe_unused]] float scale, int shift,
                       Limbs& limbs) {
  if (rows < 8 || columns & 15) std::memset(&limbs, 0, sizeof limbs);
  std::uint32_t all = 0;
  int done = 0;
#if GPC_AVX2
  if (shift == 0) {
    done = columns & ~15;
    Ints seen = _mm256_setzero_si256();
    for (int y = 0; y < rows; ++y) {
      for (int x = 0; x < done; x += 16) {
        const T* from = strip.row(y) + x;
        Ints signs, magnitudes;
        if constexpr (sizeof(T) == 2) {
          signs = load_ints(from);
          magnitudes = _mm256_abs_epi16(signs);
          seen = _mm256_or_si256(seen, magnitudes);
        } else {
          Ints values[2], sizes[2];
          for (int half = 0; half < 2; ++half) {
            if constexpr (std::is_same_v<T, float>)
              values[half] = _mm256_cvttps_epi32((load_floats(from + 8 * half) * scale).lanes);
            else
              values[half] = load_ints(from + 8 * half);
            sizes[half] = _mm256_abs_epi32(values[half]);
            seen = _mm256_or_si256(seen, sizes[half]);
            sizes[half] = _mm256_and_si256(sizes[half], _mm256_set1_epi32(0x7fff));
          }
          signs = _mm256_packs_epi32(values[0], values[1]);
          magnitudes = _mm256_packs_epi32(sizes[0], sizes[1]);
        }
        const Ints limb = _mm256_or_si256(magnitudes, _mm256_and_si256(signs, shorts(0x8000)));
        store_ints(&limbs.at[y][x], sizeof(T) == 2 ? limb : _mm256_permute4x64_epi64(limb, 0xd8));
      }
    }
    const __m128i half = _mm_or_si128(_mm256_castsi256_si128(seen), _mm256_extracti128_si256(seen, 1));
    const auto word = static_cast<Word>(_mm_cvtsi128_si64(half) | _mm_extract_epi64(half, 1));
    all = static_cast<std::uint32_t>(word | word >> 32);
    if (sizeof(T) == 2) all = (all | all >> 16) & 0xffff;
    if (done == columns) return all;
  }
#endif
  for (int y = 0; y < rows; ++y) {
    const T* __restrict from = strip.row(y);
    for (int x = done; x < columns; ++x) {
      const auto value = static_cast<std::int32_t>(std::is_same_v<T, float> ? from[x] * scale : 0) |
                         static_cast<std::int32_t>(std::is_same_v<T, float> ? 0 : from[x]);
      const auto magnitude = static_cast<std::uint32_t>(value < 0 ? -value : value);
      all |= magnitude;
      limbs.at[y][x] = static_cast<std::uint16_t>((magnitude >> shift & 0x7fff) | (value >> 16 & 0x8000));
    }
  }
  return all;
}

// Writes the sign word and `count` planes, `stride` apart, of the block at column x and the one after it.
template <int Blocks>
GPC_INLINE void pack_blocks(const Limbs& limbs, int x, int count, Word* sign, Word* planes, int stride) {
#if GPC_AVX2
  // Each vector of bytes is 32 coefficients in Morton order: half a word in every plane.
  constexpr int kHalves = 2 * Blocks;
  Ints low[4], high[4];
  for (int half = 0; half < 2; ++half) {
    Ints r[4];
    for (int y = 0; y < 4; ++y) r[y] = load_ints(&limbs.at[4 * half + y][x]);
    const Ints quads[] = {_mm256_unpacklo_epi32(r[0], r[1]), _mm256_unpacklo_epi32(r[2], r[3]),
                          _mm256_unpackhi_epi32(r[0], r[1]), _mm256_unpackhi_epi32(r[2], r[3])};
    const Ints pairs[2][2] = {{_mm256_permute2x128_si256(quads[0], quads[2], 0x20),
                               _mm256_permute2x128_si256(quads[1], quads[3], 0x20)},
                              {_mm256_permute2x128_si256(quads[0], quads[2], 0x31),
                               _mm256_permute2x128_si256(quads[1], quads[3], 0x31)}};
    for (int block = 0; block < Blocks; ++block) {
      const Ints a = pairs[block][0], b = pairs[block][1];
      low[2 * block + half] =
          _mm256_packus_epi16(_mm256_and_si256(a, shorts(255)), _mm256_and_si256(b, shorts(255)));
      high[2 * block + half] = _mm256_packus_epi16(_mm256_srli_epi16(a, 8), _mm256_srli_epi16(b, 8));
    }
  }
  const auto write = [&](Word* to, int half, Ints bytes) {
    store(reinterpret_cast<char*>(to) + 4 * half, _mm256_movemask_epi8(bytes));
  };
  const auto write_planes = [&](Ints* bytes, Word* to, int planes_here) {
    for (int i = 0; i < kHalves; ++i) bytes[i] = _mm256_slli_epi16(bytes[i], 8 - planes_here);
    for (int n = planes_here - 1; n >= 0; --n) {
      for (int i = 0; i < kHalves; ++i) {
        write(to + n * stride, i, bytes[i]);
        bytes[i] = _mm256_add_epi8(bytes[i], bytes[i]);
      }
    }
  };
  for (int i = 0; i < kHalves; ++i) write(sign, i, high[i]);
  write_planes(low, planes, std::min(count, 8));
  if (count > 8) write_planes(high, planes + 8 * stride, count - 8);
#else
  for (int block = 0; block < Blocks; ++block) {
    Word bytes[2][8];  // low and high, in Morton order
    unrolled<64>([&](auto i) {
      const std::uint16_t limb = limbs.at[morton_column(i >> 1)][x + 8 * block + morton_column(i)];
      reinterpret_cast<std::uint8_t*>(bytes[0])[i] = static_cast<std::uint8_t>(limb);
      reinterpret_cast<std::uint8_t*>(bytes[1])[i] = static_cast<std::uint8_t>(limb >> 8);
    });
    const auto plane = [&](int n) {
      Word word = 0;  // the product gathers one bit of each byte in its top byte
      for (int i = 0; i < 8; ++i)
        word |= (bytes[n / 8][i] >> n % 8 & kLowBits) * 0x0102040810204080 >> 56 << 8 * i;
      return word;
    };
    sign[block] = plane(kLimb);
    for (int n = 0; n < count; ++n) planes[n * stride + block] = plane(n);
  }
#endif
}

// Makes room in a chunk's maps for magnitudes of `top` bits.
GPC_INLINE void raise_top(const BandMaps& to, ChunkMaps& maps, int top, int blocks) {
  if (top <= maps.top) return;
  if (top > to.band->planes) throw std::invalid_argument("a sample lies outside its layer's range");
  std::memset(maps.planes + maps.top * blocks, 0, (top - maps.top) * blocks * sizeof(Word));
  maps.top = static_cast<std::uint8_t>(top);
}

#if GPC_AVX2
// Four rows of two blocks, quantised and saturated to signed bytes. Each block's 32 are in Morton order.
template <class T>
GPC_INLINE void quantise_to_bytes(Strip<const T> rows, [[maybe_unused]] float scale, Ints& left,
                                  Ints& right) {
  if constexpr (sizeof(T) == 2) {
    constexpr std::int8_t kOrder[] = {0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15};
    Ints pairs[2];
    for (int k = 0; k < 2; ++k)
      pairs[k] =
          _mm256_shuffle_epi8(_mm256_packs_epi16(load_ints(rows.row(2 * k)), load_ints(rows.row(2 * k + 1))),
                              in_both_lanes(kOrder));
    const Ints first = _mm256_unpacklo_epi64(pairs[0], pairs[1]),
               second = _mm256_unpackhi_epi64(pairs[0], pairs[1]);
    left = _mm256_permute2x128_si256(first, second, 0x20),
    right = _mm256_permute2x128_si256(first, second, 0x31);
  } else {
    constexpr std::int8_t kOrder[] = {0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15};
    const auto block = [&](int x) GPC_INLINE_LAMBDA {
      Ints r[4];
      for (int y = 0; y < 4; ++y) {
        if constexpr (std::is_same_v<T, float>)
          r[y] = _mm256_cvttps_epi32((load_floats(rows.row(y) + x) * scale).lanes);
        else
          r[y] = load_ints(rows.row(y) + x);
      }
      return _mm256_shuffle_epi8(
          _mm256_packs_epi16(_mm256_packs_epi32(r[0], r[1]), _mm256_packs_epi32(r[2], r[3])),
          in_both_lanes(kOrder));
    };
    left = block(0), right = block(8);
  }
}

// The column and the row of each coefficient in the first half of a block.
constexpr auto kHalfBlockPlaces = [] {
  std::array<std::array<std::int8_t, 32>, 2> table{};
  for (int i = 0; i < 32; ++i)
    table[0][i] = static_cast<std::int8_t>(morton_column(i)),
    table[1][i] = static_cast<std::int8_t>(morton_column(i >> 1));
  return table;
}();

// The complement of the largest is the smallest of the complements, which one instruction finds.
GPC_INLINE unsigned largest_byte(Ints bytes) {
  const __m128i others = _mm_xor_si128(
      _mm_max_epu8(_mm256_castsi256_si128(bytes), _mm256_extracti128_si256(bytes, 1)), _mm_set1_epi8(-1));
  return ~_mm_cvtsi128_si32(_mm_minpos_epu16(_mm_min_epu8(others, _mm_srli_epi16(others, 8)))) & 255;
}

// Packs a strip's part of one chunk if every magnitude is under 127, as most of the fine bands' are.
// If one is not, it says so and changes nothing.
template <class T>
GPC_INLINE bool pack_small(const BandMaps& to, ChunkMaps& maps, const std::uint8_t* slots, int blocks,
                           int rows, int columns, Strip<const T> strip) {
  Ints bytes[8][2], largest = _mm256_setzero_si256();
  const float scale = to.scale[0];
  const int count = ceil_shift(columns, 3);
  for (int block = 0; block < count; block += 2) {
    for (int half = 0; half < 2; ++half)
      quantise_to_bytes<T>({strip.row(4 * half) + 8 * block, strip.stride}, scale, bytes[block][half],
                           bytes[block + 1][half]);
    const bool is_cut = rows < 8 || 8 * block + 16 > columns;
    for (int k = 0; k < 4; ++k) {
      Ints& own = bytes[block + k / 2][k % 2];
      if (is_cut) {
        const auto within = [&](int axis, int limit) GPC_INLINE_LAMBDA {
          return _mm256_cmpgt_epi8(_mm256_set1_epi8(static_cast<char>(limit)),
                                   load_ints(&kHalfBlockPlaces[axis]));
        };
        own = _mm256_and_si256(
            own, _mm256_and_si256(within(0, columns - 8 * (block + k / 2)), within(1, rows - 4 * (k % 2))));
      }
      largest = _mm256_max_epu8(largest, _mm256_abs_epi8(own));
    }
  }
  const unsigned most = largest_byte(largest);
  if (most >= 127) return false;
  const int top = std::bit_width(most);
  if (!top) return true;
  raise_top(to, maps, top, blocks);
  Word *const signs = maps.sign, *const planes = maps.planes;
  const auto word_of = [&](Ints first, Ints second, Word* word) GPC_INLINE_LAMBDA {
    store(word, _mm256_movemask_epi8(first)),
        store(reinterpret_cast<char*>(word) + 4, _mm256_movemask_epi8(second));
  };
  // With the number of planes a constant, no loop's end is mispredicted.
  unrolled<8, 1>([&](auto planes_here) GPC_INLINE_LAMBDA {
    for (int block = 0; planes_here == top && block < count; ++block) {
      const std::ptrdiff_t slot = slots[block];
      word_of(bytes[block][0], bytes[block][1], signs + slot);
      const Ints first = _mm256_abs_epi8(bytes[block][0]), second = _mm256_abs_epi8(bytes[block][1]);
      unrolled<planes_here>([&](auto n) GPC_INLINE_LAMBDA {
        word_of(_mm256_slli_epi16(first, 7 - n), _mm256_slli_epi16(second, 7 - n),
                planes + slot + n * std::ptrdiff_t{blocks});
      });
    }
  });
  return true;
}
#endif

#if GPC_AVX512
// `pack_small` where a block's bytes are one vector, and so each of its words is one comparison.
GPC_INLINE bool pack_small(const BandMaps& to, ChunkMaps& maps, const std::uint8_t* slots, int blocks,
                           int rows, int columns, Strip<const float> strip) {
  constexpr std::int8_t kOrder[] = {0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15};
  const __m512i order = _mm512_broadcast_i32x4(load_half(kOrder));
  const float scale = to.scale[0];
  const int count = ceil_shift(columns, 3);
  __m512i bytes[8], largest = _mm512_setzero_si512();
  const auto quantise_pair = [&](int block, const auto& lanes_in_row) GPC_INLINE_LAMBDA {
    __m512i halves[2];  // four 4x4 sets each
    unrolled<2>([&](auto half) GPC_INLINE_LAMBDA {
      const auto row = [&](int y) GPC_INLINE_LAMBDA {
        y += 4 * half;
        return _mm512_maskz_cvttps_epi32(lanes_in_row(y),
                                         (Sixteen<float>::load(strip.row(y) + 8 * block) * scale).lanes);
      };
      halves[half] = _mm512_shuffle_epi8(
          _mm512_packs_epi16(_mm512_packs_epi32(row(0), row(1)), _mm512_packs_epi32(row(2), row(3))), order);
      largest = _mm512_max_epu8(largest, _mm512_abs_epi8(halves[half]));
    });
    bytes[block] = _mm512_shuffle_i64x2(halves[0], halves[1], 0x44);
    bytes[block + 1] = _mm512_shuffle_i64x2(halves[0], halves[1], 0xee);
  };
  if (rows == 8 && columns == 64)
    unrolled<4>([&](auto pair) GPC_INLINE_LAMBDA {
      quantise_pair(2 * pair, [](int) GPC_INLINE_LAMBDA { return __mmask16{0xffff}; });
    });
  else
    for (int block = 0; block < count; block += 2)
      quantise_pair(block, [&](int y) GPC_INLINE_LAMBDA {
        return static_cast<__mmask16>(_bzhi_u32(y < rows ? 0xffff : 0, columns - 8 * block));
      });
  const unsigned most =
      largest_byte(_mm256_max_epu8(_mm512_castsi512_si256(largest), _mm512_extracti64x4_epi64(largest, 1)));
  if (most >= 127) return false;
  const int top = std::bit_width(most);
  if (!top) return true;
  raise_top(to, maps, top, blocks);
  Word *const signs = maps.sign, *const planes = maps.planes;
  unrolled<8, 1>([&](auto planes_here) GPC_INLINE_LAMBDA {
    for (int block = 0; planes_here == top && block < count; ++block) {
      const std::ptrdiff_t slot = slots[block];
      signs[slot] = _mm512_movepi8_mask(bytes[block]);
      const __m512i sizes = _mm512_abs_epi8(bytes[block]);
      unrolled<planes_here>([&](auto n) GPC_INLINE_LAMBDA {
        planes[slot + n * std::ptrdiff_t{blocks}] = _mm512_test_epi8_mask(sizes, _mm512_set1_epi8(1 << n));
      });
    }
  });
  return true;
}
#endif

// Adds the strip at row y to the maps, from column x0, where a chunk starts, to x1.
template <class T>
void pack_strip(const BandMaps& to, int y, int x0, int x1, Strip<const T> strip) {
  to.for_chunks(y, x0, x1, [&](ChunkMaps& maps, const Shape& shape, int block_row, int, int x, int columns) {
    const int rows = std::min(8, to.band->height - y), stride = shape.blocks;
#if GPC_AVX2
    if (maps.top < 8 &&
        pack_small(to, maps, shape.slot[block_row], stride, rows, columns, strip.from(x - x0)))
      return;
#endif
    Limbs limbs;
    const int top = std::bit_width(quantise(strip.from(x - x0), rows, columns, to.scale[0], 0, limbs));
    raise_top(to, maps, top, stride);
    for (int shift = 0; shift < top; shift += kLimb) {
      if (shift) quantise(strip.from(x - x0), rows, columns, to.scale[0], shift, limbs);
      for (int column = 0; column < columns; column += 16) {
        const int slot = shape.slot[block_row][column / 8], count = std::min(top - shift, kLimb);
        Word* planes = maps.planes + shift * stride + slot;
        if (columns - column > 8)
          pack_blocks<2>(limbs, column, count, maps.sign + slot, planes, stride);
        else
          pack_blocks<1>(limbs, column, count, maps.sign + slot, planes, stride);
      }
    }
  });
}

#if GPC_AVX2
// Rows 2j and 2j + 1 of two blocks' words, as bytes of 0 or 255, with one block in each lane.
// Byte k of a word is 2 rows of 4 columns, so a shuffle and a bit test undo the Morton order.
GPC_INLINE Ints bits_as_bytes(Ints words, int j) {
  const Ints bit = _mm256_setr_epi32(0x20100201, 0x20100201, ~0x7fbff7fb, ~0x7fbff7fb,  //
                                     0x20100201, 0x20100201, ~0x7fbff7fb, ~0x7fbff7fb);
  const Ints top_rows =
      _mm256_setr_epi32(0, 0x02020202, 0, 0x02020202, 0x08080808, 0x0a0a0a0a, 0x08080808, 0x0a0a0a0a);
  const Ints source = _mm256_add_epi8(top_rows, _mm256_set1_epi8(static_cast<char>(j % 2 + j / 2 * 4)));
  return _mm256_cmpeq_epi8(_mm256_and_si256(_mm256_shuffle_epi8(words, source), bit), bit);
}

// Up to 8 planes of two blocks as bytes, in that order. An average shifts each plane in from the top.
GPC_INLINE void plane_bytes(const Word* planes, int stride, int count, Ints* bytes) {
  for (int j = 0; j < 4; ++j) bytes[j] = _mm256_setzero_si256();
  for (int n = 0; n < count; ++n) {
    const Ints words = in_both_lanes(planes + n * stride);
    for (int j = 0; j < 4; ++j) bytes[j] = _mm256_avg_epu8(bytes[j], bits_as_bytes(words, j));
  }
  for (int j = 0; j < 4; ++j) bytes[j] = _mm256_srli_epi16(bytes[j], 8 - count);
}

#if GPC_AVX512
// For each two rows of two blocks: where their coefficients lie in the blocks' bytes, as the high byte of a
// short.
constexpr auto kRowsOfBlocks = [] {
  std::array<std::array<std::int8_t, 64>, 4> table{};
  for (int i = 0; i < 128; ++i) {
    const int y = morton_column(i % 64 >> 1), x = i / 64 * 8 + morton_column(i % 64);
    table[y / 2][y % 2 * 32 + 2 * x + 1] = static_cast<std::int8_t>(i);
  }
  return table;
}();

// `reconstruct` for up to 7 exact planes. Each word is a mask over a block's bytes.
template <int Count>
GPC_INLINE void reconstruct_small(const Word* planes, std::ptrdiff_t stride, const Word* sign,
                                  Strip<std::int16_t> to) {
  const __m512i zero = _mm512_setzero_si512();
  __m512i bytes[2] = {zero, zero};
  unrolled<2>([&](auto block) GPC_INLINE_LAMBDA {
    __m512i& own = bytes[block];
    unrolled<Count>([&](auto n) GPC_INLINE_LAMBDA {
      own = _mm512_mask_add_epi8(own, planes[n * stride + block], own, _mm512_set1_epi8(1 << n));
    });
    own = _mm512_mask_sub_epi8(own, sign[block], zero, own);
  });
  unrolled<4>([&](auto j) GPC_INLINE_LAMBDA {
    const __m512i rows = _mm512_srai_epi16(
        _mm512_permutex2var_epi8(bytes[0], _mm512_loadu_si512(&kRowsOfBlocks[j]), bytes[1]), 8);
    store_ints(to.row(2 * j), _mm512_castsi512_si256(rows));
    store_ints(to.row(2 * j + 1), _mm512_extracti64x4_epi64(rows, 1));
  });
}
#endif

// Swaps the bits of `a` that Mask << Shift picks with those of `b` that Mask picks.
template <int Shift, int Mask>
GPC_INLINE void swap_bits(Ints& a, Ints& b) {
  const Ints change =
      _mm256_and_si256(_mm256_xor_si256(_mm256_srli_epi16(a, Shift), b), _mm256_set1_epi8(Mask));
  b = _mm256_xor_si256(b, change), a = _mm256_xor_si256(a, _mm256_slli_epi16(change, Shift));
}

// `reconstruct` for up to 7 exact planes. With the signs they are an 8x8 matrix of bits for each byte of the
// words, and transposing that takes half the instructions of taking the planes one by one.
template <int Count, class T>
GPC_INLINE void reconstruct_small(const Word* planes, std::ptrdiff_t stride, const Word* sign, Strip<T> to) {
  // The low lane takes the low four bits of each byte, and the high lane the others.
  const Ints down = _mm256_setr_epi64x(0, 0, 4, 4), up = _mm256_setr_epi64x(4, 4, 0, 0);
  Ints r[4];
  unrolled<4>([&](auto k) GPC_INLINE_LAMBDA {
    r[k] = _mm256_setzero_si256();
    if constexpr (k < Count)
      r[k] =
          _mm256_and_si256(_mm256_srlv_epi64(in_both_lanes(planes + k * stride), down), _mm256_set1_epi8(15));
    if constexpr (k + 4 < Count || k == 3) {
      const Ints high = _mm256_sllv_epi64(in_both_lanes(k == 3 ? sign : planes + (k + 4) * stride), up);
      r[k] = _mm256_or_si256(r[k], _mm256_andnot_si256(_mm256_set1_epi8(15), high));
    }
  });
  swap_bits<2, 0x33>(r[0], r[2]), swap_bits<2, 0x33>(r[1], r[3]);
  swap_bits<1, 0x55>(r[0], r[1]), swap_bits<1, 0x55>(r[2], r[3]);
  // Now r[k] has, for each byte of the words, coefficient k in its low lane and k + 4 in its high lane.
  for (Ints& each : r) each = _mm256_sign_epi8(_mm256_and_si256(each, _mm256_set1_epi8(127)), each);
  constexpr std::int8_t kRows[2][16] = {{-1, 0, -1, 1, -1, 2, -1, 3, -1, 8, -1, 9, -1, 10, -1, 11},
                                        {-1, 4, -1, 5, -1, 6, -1, 7, -1, 12, -1, 13, -1, 14, -1, 15}};
  for (int y = 0; y < 2; ++y) {
    const Ints left = _mm256_unpacklo_epi8(r[2 * y], r[2 * y + 1]),
               right = _mm256_unpackhi_epi8(r[2 * y], r[2 * y + 1]);
    const Ints near = _mm256_permute2x128_si256(left, right, 0x20),
               far = _mm256_permute2x128_si256(left, right, 0x31);
    const Ints halves[] = {_mm256_unpacklo_epi16(near, far), _mm256_unpackhi_epi16(near, far)};
    for (int k = 0; k < 4; ++k)
      store_widened(to.row(y + 2 * k),
                    _mm256_srai_epi16(_mm256_shuffle_epi8(halves[k / 2], in_both_lanes(kRows[k % 2])), 8));
  }
}

// `reconstruct` in 16-bit lanes: for up to 15 planes if they are exact, or else 10.
template <bool Exact, class T>
GPC_INLINE void reconstruct_narrow(const BandMaps& from, const ChunkMaps& maps, int slot, int stride,
                                   Strip<T> to) {
  const int count = maps.top - maps.low;
  Ints low[4], high[4] = {};
  plane_bytes(maps.planes + slot, stride, std::min(count, 8), low);
  if (count > 8) plane_bytes(maps.planes + slot + 8 * stride, stride, count - 8, high);
  const Ints signs = in_both_lanes(maps.sign + slot);
  // In 32nds, by the known bits: 0, 1, 2, 3, and more.
  const long long fresh = kFreshOffset, refined = kRefinedOffset;
  const long long tables[] = {fresh * 0x02020100 + (refined << 33), fresh << 8 | refined * 0x0101010000};
  const Ints offsets = _mm256_setr_epi64x(tables[slot < maps.refined], 0, tables[slot + 1 < maps.refined], 0);
  const float scale = from.scale[4] * (static_cast<float>(1u << maps.low) / 32);
  for (int j = 0; j < 4; ++j) {
    const Ints most = _mm256_or_si256(low[j], _mm256_slli_epi16(high[j], 2));
    const Ints offset = _mm256_shuffle_epi8(offsets, _mm256_min_epu8(most, _mm256_set1_epi8(4)));
    const Ints sign = bits_as_bytes(signs, j);
    for (int row = 0; row < 2; ++row) {
      const auto widen = [row](Ints a, Ints b) {
        return row ? _mm256_unpackhi_epi8(a, b) : _mm256_unpacklo_epi8(a, b);
      };
      Ints value = widen(low[j], high[j]);
      if constexpr (!Exact) {
        const Ints part = widen(offset, _mm256_setzero_si256());
        if constexpr (std::is_same_v<T, float>)
          value = _mm256_add_epi16(_mm256_slli_epi16(value, 5), part);
        else
          value = _mm256_add_epi16(_mm256_slli_epi16(value, maps.low),
                                   _mm256_srli_epi16(_mm256_slli_epi16(part, maps.low), 5));
      }
      store_widened(to.row(2 * j + row), _mm256_sign_epi16(value, widen(_mm256_set1_epi8(1), sign)), scale);
    }
  }
}
#else
// Byte i of entry b is bit i of b.
constexpr auto kBitsAsBytes = [] {
  std::array<Word, 256> table{};
  for (int byte = 0; byte < 256; ++byte)
    for (int bit = 0; bit < 8; ++bit) table[byte] |= static_cast<Word>(byte >> bit & 1) << 8 * bit;
  return table;
}();
#endif

// Up to 8 planes of two blocks as bytes.
GPC_INLINE void plane_bytes(const Word* planes, int stride, int count, std::uint8_t (&rows)[8][16]) {
#if GPC_AVX2
  Ints bytes[4];
  plane_bytes(planes, stride, count, bytes);
  for (int j = 0; j < 4; ++j) store_ints(rows[2 * j], _mm256_permute4x64_epi64(bytes[j], 0xd8));
#else
  unrolled<16>([&](auto k) {
    Word bytes = 0;
    for (int n = count - 1; n >= 0; --n)
      bytes = 2 * bytes + kBitsAsBytes[planes[n * stride + k / 8] >> 8 * (k % 8) & 255];
    constexpr int kFirst = 8 * (k % 8), y = morton_column(kFirst >> 1), x = k / 8 * 8 + morton_column(kFirst);
    for (int pair = 0; pair < 4; ++pair)
      store(&rows[y + pair % 2][x + pair / 2 * 2], static_cast<std::uint16_t>(bytes >> 16 * pair));
  });
#endif
}

// The coefficients of the block at `slot` and the next, each placed within what is known of it.
template <bool Exact, class T>
void reconstruct(const BandMaps& from, const ChunkMaps& maps, int slot, int stride, Strip<T> to) {
  const int count = maps.top - maps.low, low = maps.low;
  std::uint8_t bytes[8][16];
  std::int32_t known[8][16] = {};
  for (int first = 0; first < count; first += 8) {
    plane_bytes(maps.planes + slot + first * stride, stride, std::min(count - first, 8), bytes);
    for (int y = 0; y < 8; ++y)
      for (int x = 0; x < 16; ++x) known[y][x] |= bytes[y][x] << first;
  }
  plane_bytes(maps.sign + slot, 0, 1, bytes);
  using Offset = std::conditional_t<std::is_same_v<T, float>, float, std::int32_t>;
  const auto offset_of = [](int thirty_seconds, int plane) {
    const std::int64_t scaled = std::int64_t{thirty_seconds} << plane;
    return std::is_same_v<T, float> ? static_cast<Offset>(scaled) / 32 : static_cast<Offset>(scaled >> 5);
  };
  const Offset fresh = offset_of(kFreshOffset, low);
  Offset second[16], later[16];  // for two known bits, and for more
  for (int x = 0; !Exact && x < 16; ++x) {
    const bool unrefined = slot + x / 8 >= maps.refined;
    second[x] = offset_of(unrefined ? kFreshOffset : kRefinedOffset, low + unrefined);
    later[x] = offset_of(kRefinedOffset, low + unrefined);
  }
  const float scale = from.scale[4];
  for (int y = 0; y < 8; ++y) {
    T* __restrict row = to.row(y);
    for (int x = 0; x < 16; ++x) {
      const std::int32_t bits = known[y][x];
      auto value = static_cast<Offset>(bits << low);
      if constexpr (!Exact) {
        const Offset refined = bits < 4 ? second[x] : later[x];
        value += bits == 0 ? 0 : bits == 1 ? fresh : refined;
      }
      if constexpr (std::is_same_v<T, float>) value *= scale;
      row[x] = static_cast<T>(bytes[y][x] ? -value : value);
    }
  }
}

// Fills a strip from a chunk, from its column `first`, a multiple of 16, up to `end`. Gives a bit for each 16
// columns, from `first` on, that hold anything. The others are not written.
template <class T>
unsigned unpack_chunk(const BandMaps& from, const ChunkStrip& chunk, int first, int end, Strip<T> to) {
  constexpr bool kLossy = std::is_same_v<T, float>;
  const ChunkMaps maps = *chunk.maps;
  const int blocks = chunk.blocks;
  // In a whole chunk, two rows of blocks share their cache lines. The next two are fetched while they are
  // used.
  if (const int slot = chunk.slots[0]; blocks == 64 && slot < 40) {
    const int next = chunk.slots[16 - 8 * (slot >> 1 & 1)] + 8 * (slot & 2);
    for (const Word* plane = maps.planes; plane <= maps.sign; plane += 64) prefetch(plane + next);
  }
  const auto each_pair = [&](const auto& unpack) GPC_INLINE_LAMBDA {
    const std::uint8_t *slots = chunk.slots + first / 8,
                       *last = chunk.slots + (std::min(end, chunk.columns) - 1) / 8;
    unsigned filled = 0;
    for (unsigned bit = 1; slots <= last; slots += 2, bit *= 2, to.data += 16)
      if (const int slot = *slots; maps.occupied >> slot & 3) unpack(slot), filled |= bit;
    return filled;
  };
  const bool exact = !kLossy && maps.low == 0 && maps.refined >= blocks;
#if GPC_AVX2
  if constexpr (sizeof(T) == 2) {
    if (exact && maps.top < 8) {
      unsigned filled = 0;
      unrolled<8, 1>([&](auto count) GPC_INLINE_LAMBDA {
        if (count == maps.top)
          filled = each_pair([&](int slot) GPC_INLINE_LAMBDA {
            reconstruct_small<count>(maps.planes + slot, blocks, maps.sign + slot, to);
          });
      });
      return filled;
    }
  }
  if (exact && maps.top <= 15)
    return each_pair([&](int slot)
                         GPC_INLINE_LAMBDA { reconstruct_narrow<!kLossy>(from, maps, slot, blocks, to); });
  if (maps.top - maps.low <= 10 && (kLossy || (maps.top <= 15 && maps.low <= 11)))
    return each_pair([&](int slot)
                         GPC_INLINE_LAMBDA { reconstruct_narrow<false>(from, maps, slot, blocks, to); });
#endif
  return each_pair([&](int slot) GPC_INLINE_LAMBDA {
    exact ? reconstruct<!kLossy>(from, maps, slot, blocks, to)
          : reconstruct<false>(from, maps, slot, blocks, to);
  });
}

// Fills the strip at row y, from column x0, a multiple of 16, to x1. What lies outside the band is arbitrary.
template <class T>
void unpack_strip(const BandMaps& from, int y, int x0, int x1, Strip<T> strip) {
  from.for_chunks(
      y, x0, x1,
      [&](const ChunkMaps& maps, const Shape& shape, int block_row, int first, int x, int columns) {
        const ChunkStrip chunk{&maps, shape.slot[block_row], first + columns, shape.blocks};
        const Strip<T> to = strip.from(x - x0);
        const unsigned filled = maps.occupied ? unpack_chunk(from, chunk, first, first + columns, to) : 0;
        for (int column = 0; column < columns; column += 16)
          for (int row = 0; !(filled >> column / 16 & 1) && row < 8; ++row)
            std::memset(to.row(row) + column, 0, 16 * sizeof(T));
      });
}
