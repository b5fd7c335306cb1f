// libjpeg's accurate integer inverse DCT, straight from the bands' strips.
//
// libjpeg rounds only at the end of each pass, so a pass is a product with an integer matrix, in any order.
// A row of the matrix sums to under 2^16 in size, so no sum of 16-bit inputs leaves 32 bits.

// The first half of the rows of the matrix that gives N samples. Sample N - 1 - x has the row of sample x
// with its odd columns negated. The smaller matrices are means of the rows of the largest.
template <int N>
constexpr std::array<std::array<std::int16_t, N>, (N + 1) / 2> kBasis{};
template <>
constexpr std::array<std::array<std::int16_t, 8>, 4> kBasis<8>{
    {{8192, 11363, 10703, 9633, 8192, 6437, 4433, 2260},
     {8192, 9633, 4433, -2259, -8192, -11362, -10704, -6436},
     {8192, 6437, -4433, -11362, -8192, 2261, 10704, 9633},
     {8192, 2260, -10703, -6436, 8192, 9633, -4433, -11363}}};
template <>
constexpr std::array<std::array<std::int16_t, 4>, 2> kBasis<4>{
    {{8192, 10498, 7568, 3687}, {8192, 4348, -7568, -8899}}};
template <>
constexpr std::array<std::array<std::int16_t, 2>, 1> kBasis<2>{{{8192, 7423}}};
template <>
constexpr std::array<std::array<std::int16_t, 1>, 1> kBasis<1>{{{8192}}};

// What a pass adds to its sums, and how far it then shifts them. The second pass adds the level shift.
enum DctPass { kColumns, kRows };
constexpr int kPassShift[] = {11, 18}, kPassBias[] = {1 << 10, (1 << 17) + (128 << 18)};

// A job's blocks, with those beside them that smooth upsampling needs, from a multiple of 16 to another.
using PixelStrips = Strips<kJobWidth / 8 + 32>;

// Blocks x0 to x1 of one row, and where their samples go. x0 is a multiple of 4, and x1 is rounded up to one.
struct BlockRow {
  PixelStrips& strips;
  const Steps& steps;
  int row, x0, x1;
  std::uint8_t* to;
  std::ptrdiff_t stride;
};

// One pass over Lanes blocks side by side. Inputs are `step` apart, and so are outputs.
template <int N, DctPass Pass, int Lanes>
GPC_INLINE void transform_lanes(std::int16_t (*values)[Lanes], int step) {
  std::int16_t results[N][Lanes];
  constexpr int kLow = Pass == kRows ? 0 : -32768, kHigh = Pass == kRows ? 255 : 32767;
  unrolled<(N + 1) / 2>([&](auto x) {
    for (int lane = 0; lane < Lanes; ++lane) {
      int sums[2] = {kPassBias[Pass], 0};
      unrolled<N>([&](auto u) { sums[u % 2] += kBasis<N>[x][u] * values[u * step][lane]; });
      for (int mirror = 0; mirror < std::min(N, 2); ++mirror) {
        const int value = (mirror ? sums[0] - sums[1] : sums[0] + sums[1]) >> kPassShift[Pass];
        results[mirror ? N - 1 - x : x][lane] =
            static_cast<std::int16_t>(std::min(std::max(value, kLow), kHigh));
      }
    }
  });
  for (int x = 0; x < N; ++x) std::memcpy(values[x * step], results[x], sizeof results[x]);
}

// Gives N x N samples for each block. It may do up to 15 blocks more than it is asked for.
template <int N>
void inverse_dct(const BlockRow& blocks) {
  constexpr int kLanes = 16;
  for (int first = blocks.x0; first < blocks.x1; first += kLanes) {
    std::int16_t values[N * N][kLanes];
    unrolled<N * N>([&](auto i) {
      constexpr int v = i / N, u = i % N, kSide = (v | u) > 3 ? 4 : (v | u) > 1 ? 2 : 1;
      const std::int16_t* from = blocks.strips.at(blocks.row, first, v, u);
      const int step = blocks.steps[8 * v + u];
      for (int lane = 0; lane < kLanes; ++lane)
        values[i][lane] = static_cast<std::int16_t>(from[kSide * lane] * step);
    });
    for (int u = 0; u < N; ++u) transform_lanes<N, kColumns>(values + u, N);
    for (int y = 0; y < N; ++y) {
      transform_lanes<N, kRows>(values + N * y, 1);
      std::uint8_t* __restrict to = blocks.to + y * blocks.stride + N * (first - blocks.x0);
      for (int lane = 0; lane < kLanes; ++lane)
        for (int x = 0; x < N; ++x) to[N * lane + x] = static_cast<std::uint8_t>(values[N * y + x][lane]);
    }
  }
}

#if GPC_AVX2

// The vector code takes four blocks at a time. A vector holds half a row of each, which is how the bands of
// level 1 lie in their strips, so the pass down the columns needs no transposition.

// Multiplies pairs of the inputs A and B by their entries in row X of the matrix, and adds each pair.
template <int N, int X, int A, int B>
GPC_INLINE Ints weigh(Ints pairs) {
  return _mm256_madd_epi16(pairs, _mm256_set1_epi32(kBasis<N>[X][B] * 65536 + (kBasis<N>[X][A] & 0xffff)));
}

template <int N, DctPass Pass>
GPC_INLINE void combine(int x, Ints even, Ints odd, Ints* out) {
  out[x] = _mm256_srai_epi32(_mm256_add_epi32(even, odd), kPassShift[Pass]);
  out[N - 1 - x] = _mm256_srai_epi32(_mm256_sub_epi32(even, odd), kPassShift[Pass]);
}

// A pass from the pairs of inputs (0, 4), (1, 5), (2, 6) and (3, 7).
template <DctPass Pass>
GPC_INLINE void transform_eight(const Ints* pairs, Ints* out) {
  unrolled<2>([&](auto x) GPC_INLINE_LAMBDA {
    const Ints outer = _mm256_add_epi32(weigh<8, x, 0, 4>(pairs[0]), _mm256_set1_epi32(kPassBias[Pass]));
    const Ints inner = weigh<8, x, 2, 6>(pairs[2]);
    combine<8, Pass>(x, _mm256_add_epi32(outer, inner),
                     _mm256_add_epi32(weigh<8, x, 1, 5>(pairs[1]), weigh<8, x, 3, 7>(pairs[3])), out);
    combine<8, Pass>(3 - x, _mm256_sub_epi32(outer, inner),
                     _mm256_add_epi32(weigh<8, 3 - x, 1, 5>(pairs[1]), weigh<8, 3 - x, 3, 7>(pairs[3])), out);
  });
}

// A pass from the pairs (0, 2) and (1, 3), where there are no other inputs or they are zero.
template <int N, DctPass Pass>
GPC_INLINE void transform_four(Ints even, Ints odd, Ints* out) {
  unrolled<N / 2>([&](auto x) GPC_INLINE_LAMBDA {
    combine<N, Pass>(x, _mm256_add_epi32(weigh<N, x, 0, 2>(even), _mm256_set1_epi32(kPassBias[Pass])),
                     weigh<N, x, 1, 3>(odd), out);
  });
}

// Dequantises Inputs half rows and transforms their columns into N half rows.
template <int N, int Inputs>
GPC_INLINE void transform_columns(const Ints* rows, const std::uint16_t* steps, Ints* out) {
  Ints pairs[2][Inputs / 2], sums[2][N];
  unrolled<Inputs / 2>([&](auto v) GPC_INLINE_LAMBDA {
    const auto scaled = [&](int row) GPC_INLINE_LAMBDA {
      return _mm256_mullo_epi16(rows[row], _mm256_set1_epi64x(load<long long>(steps + 8 * row)));
    };
    const Ints a = scaled(v), b = scaled(v + Inputs / 2);
    pairs[0][v] = _mm256_unpacklo_epi16(a, b), pairs[1][v] = _mm256_unpackhi_epi16(a, b);
  });
  unrolled<2>([&](auto half) GPC_INLINE_LAMBDA {
    if constexpr (Inputs == 8)
      transform_eight<kColumns>(pairs[half], sums[half]);
    else
      transform_four<N, kColumns>(pairs[half][0], pairs[half][1], sums[half]);
  });
  unrolled<N>([&](auto y) GPC_INLINE_LAMBDA { out[y] = _mm256_packs_epi32(sums[0][y], sums[1][y]); });
}

// From four columns of samples, whose lanes run over two blocks of one row and then of the next, to bytes.
GPC_INLINE Ints as_bytes(const Ints* columns) {
  const Ints bytes = _mm256_packus_epi16(_mm256_packs_epi32(columns[0], columns[1]),
                                         _mm256_packs_epi32(columns[2], columns[3]));
  const __m128i order = _mm_setr_epi8(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15);
  return _mm256_shuffle_epi8(bytes, _mm256_broadcastsi128_si256(order));
}

template <int N>
GPC_INLINE void store_two_rows(const Ints* columns, std::uint8_t* to, std::ptrdiff_t stride) {
  const Ints left = as_bytes(columns);
  if constexpr (N == 8) {
    const Ints right = as_bytes(columns + 4);
    store_ints(to, _mm256_unpacklo_epi32(left, right));
    store_ints(to + stride, _mm256_unpackhi_epi32(left, right));
  } else {
    const Ints rows = _mm256_permute4x64_epi64(left, 0xd8);
    store(to, _mm256_castsi256_si128(rows));
    store(to + stride, _mm256_extracti128_si256(rows, 1));
  }
}

// The top left quarters of four blocks, from the bands of levels 3 and 2.
GPC_INLINE void load_coarse(PixelStrips& strips, int row, int block, Ints* rows) {
  unrolled<4>([&](auto v) GPC_INLINE_LAMBDA {
    const auto four = [&](int u) GPC_INLINE_LAMBDA {
      return _mm_cvtsi64_si128(load<long long>(strips.at(row, block, v, u)));
    };
    const __m128i left =
        v < 2 ? _mm_unpacklo_epi16(four(0), four(1)) : load_half(strips.at(row, block, v, 0));
    const __m128i right = load_half(strips.at(row, block, v, 2));
    rows[v] = _mm256_set_m128i(_mm_unpackhi_epi32(left, right), _mm_unpacklo_epi32(left, right));
  });
}

// Four blocks that have only their top left quarters.
template <int N>
GPC_INLINE void invert_coarse(const Ints* rows, const Steps& steps, std::uint8_t* to, std::ptrdiff_t stride) {
  const Ints order =
      _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15));
  Ints halves[N], columns[N];
  transform_columns<N, 4>(rows, steps.data(), halves);
  for (int y = 0; y < N; y += 2) {
    const Ints a = _mm256_shuffle_epi8(halves[y], order), b = _mm256_shuffle_epi8(halves[y + 1], order);
    transform_four<N, kRows>(_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b), columns);
    store_two_rows<N>(columns, to + y * stride, stride);
  }
}

GPC_INLINE void invert_whole(const Ints* left_rows, const Ints* right_rows, const Steps& steps,
                             std::uint8_t* to, std::ptrdiff_t stride) {
  Ints left[8], right[8], columns[8];
  transform_columns<8, 8>(left_rows, steps.data(), left);
  transform_columns<8, 8>(right_rows, steps.data() + 4, right);
  for (int y = 0; y < 8; y += 2) {
    Ints quads[2][2];
    for (int i = 0; i < 2; ++i) {
      const Ints first = _mm256_unpacklo_epi16(left[y + i], right[y + i]);
      const Ints second = _mm256_unpackhi_epi16(left[y + i], right[y + i]);
      quads[i][0] = _mm256_unpacklo_epi32(first, second), quads[i][1] = _mm256_unpackhi_epi32(first, second);
    }
    const Ints pairs[] = {
        _mm256_unpacklo_epi64(quads[0][0], quads[1][0]), _mm256_unpackhi_epi64(quads[0][0], quads[1][0]),
        _mm256_unpacklo_epi64(quads[0][1], quads[1][1]), _mm256_unpackhi_epi64(quads[0][1], quads[1][1])};
    transform_eight<kRows>(pairs, columns);
    store_two_rows<8>(columns, to + y * stride, stride);
  }
}

template <>
void inverse_dct<4>(const BlockRow& job) {
  const BlockRow blocks = job;  // a copy, which the stores cannot alias
  for (int block = blocks.x0; block < blocks.x1; block += 4) {
    Ints rows[4];
    load_coarse(blocks.strips, blocks.row, block, rows);
    invert_coarse<4>(rows, blocks.steps, blocks.to + 4 * (block - blocks.x0), blocks.stride);
  }
}

template <>
void inverse_dct<8>(const BlockRow& job) {
  const BlockRow blocks = job;
  for (int block = blocks.x0; block < blocks.x1; block += 4) {
    Ints left[8], right[8], fine = _mm256_setzero_si256();
    load_coarse(blocks.strips, blocks.row, block, left);
    unrolled<8>([&](auto v) GPC_INLINE_LAMBDA {
      fine = _mm256_or_si256(fine, right[v] = load_ints(blocks.strips.at(blocks.row, block, v, 4)));
      if constexpr (v >= 4)
        fine = _mm256_or_si256(fine, left[v] = load_ints(blocks.strips.at(blocks.row, block, v, 0)));
    });
    std::uint8_t* const to = blocks.to + 8 * (block - blocks.x0);
    if (_mm256_testz_si256(fine, fine))
      invert_coarse<8>(left, blocks.steps, to, blocks.stride);
    else
      invert_whole(left, right, blocks.steps, to, blocks.stride);
  }
}

#endif
