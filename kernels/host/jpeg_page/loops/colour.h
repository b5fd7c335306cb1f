// libjpeg's conversion from YCbCr, and the writing of a row of pixels with any strides.

// Where the channels of a row go.
struct RowOut {
  std::uint8_t* data;
  std::ptrdiff_t channel_stride, pixel_stride;
};

using RowsIn = std::array<const std::uint8_t*, kMostComponents>;

// libjpeg has 16 fractional bits. With the whole parts taken out, these 15 give the same for every input.
constexpr int kRedFromCr = 13173, kBlueFromCb = -7471, kGreenFromCb = -11277, kGreenFromCr = -23401;

#if GPC_AVX2
// 32 pixels.
GPC_INLINE void to_rgb(const RowsIn& from, int x, Ints* rgb) {
  const Ints bytes[] = {load_ints(from[0] + x), load_ints(from[1] + x), load_ints(from[2] + x)};
  Ints halves[3][2];
  unrolled<2>([&](auto half) GPC_INLINE_LAMBDA {
    const auto mix = [&](bool high, Ints a, Ints b) GPC_INLINE_LAMBDA {
      return high ? _mm256_unpackhi_epi16(a, b) : _mm256_unpacklo_epi16(a, b);
    };
    const auto widen = [&](Ints value) GPC_INLINE_LAMBDA {
      return half ? _mm256_unpackhi_epi8(value, _mm256_setzero_si256())
                  : _mm256_unpacklo_epi8(value, _mm256_setzero_si256());
    };
    const Ints y = widen(bytes[0]);
    const Ints cb = _mm256_sub_epi16(widen(bytes[1]), shorts(128)),
               cr = _mm256_sub_epi16(widen(bytes[2]), shorts(128));
    const auto green = [&](bool high) GPC_INLINE_LAMBDA {
      const Ints factors = _mm256_set1_epi32(kGreenFromCr * 65536 + (kGreenFromCb & 0xffff));
      const Ints sums = _mm256_madd_epi16(mix(high, cb, cr), factors);
      return _mm256_srai_epi32(_mm256_add_epi32(sums, _mm256_set1_epi32(1 << 14)), 15);
    };
    halves[0][half] = _mm256_add_epi16(_mm256_add_epi16(y, cr), _mm256_mulhrs_epi16(cr, shorts(kRedFromCr)));
    halves[1][half] = _mm256_add_epi16(y, _mm256_packs_epi32(green(false), green(true)));
    halves[2][half] = _mm256_add_epi16(_mm256_add_epi16(y, _mm256_add_epi16(cb, cb)),
                                       _mm256_mulhrs_epi16(cb, shorts(kBlueFromCb)));
  });
  for (int c = 0; c < 3; ++c) rgb[c] = _mm256_packus_epi16(halves[c][0], halves[c][1]);
}

// Byte p of 48 belongs to channel p % 3, and no two bytes of a channel have the same p % 16. So one shuffle
// puts a channel's bytes in their places within all three vectors, and blends choose among the channels.
GPC_INLINE void store_interleaved(const Ints* rgb, std::uint8_t* to) {
  struct Tables {
    std::uint8_t places[3][16], thirds[3][16];
  };
  static constexpr Tables kTables = [] {
    Tables tables{};
    for (int p = 0; p < 48; ++p) tables.places[p % 3][p % 16] = static_cast<std::uint8_t>(p / 3);
    for (int j = 0; j < 16; ++j) tables.thirds[j % 3][j] = 255;
    return tables;
  }();
  Ints placed[3], parts[3];
  for (int c = 0; c < 3; ++c) placed[c] = _mm256_shuffle_epi8(rgb[c], in_both_lanes(kTables.places[c]));
  for (int k = 0; k < 3; ++k) {
    const Ints two = _mm256_blendv_epi8(placed[k], placed[(k + 1) % 3], in_both_lanes(kTables.thirds[1]));
    parts[k] = _mm256_blendv_epi8(two, placed[(k + 2) % 3], in_both_lanes(kTables.thirds[2]));
  }
  store_ints(to, _mm256_permute2x128_si256(parts[0], parts[1], 0x20));
  store_ints(to + 32, _mm256_blend_epi32(parts[2], parts[0], 0xf0));
  store_ints(to + 64, _mm256_permute2x128_si256(parts[1], parts[2], 0x31));
}
#endif

void ycbcr_to_planes(const RowsIn from, int count, std::uint8_t* to, std::ptrdiff_t channel_stride) {
#if GPC_AVX2
  if (count >= 32) {
    for (int next = 0; next < count; next += 32) {
      const int x = std::min(next, count - 32);
      Ints rgb[3];
      to_rgb(from, x, rgb);
      for (int c = 0; c < 3; ++c) store_ints(to + c * channel_stride + x, rgb[c]);
    }
    return;
  }
#endif
  const auto channel = [&](int c, int whole_cb, int whole_cr, std::int16_t from_cb,
                           std::int16_t from_cr) GPC_INLINE_LAMBDA {
    std::uint8_t* __restrict row = to + c * channel_stride;
    for (int x = 0; x < count; ++x) {
      const auto cb = static_cast<std::int16_t>(from[1][x] - 128),
                 cr = static_cast<std::int16_t>(from[2][x] - 128);
      const auto value = static_cast<std::int16_t>(from[0][x] + whole_cb * cb + whole_cr * cr +
                                                   ((from_cb * cb + from_cr * cr + (1 << 14)) >> 15));
      row[x] = static_cast<std::uint8_t>(std::min<std::int16_t>(std::max<std::int16_t>(value, 0), 255));
    }
  };
  channel(0, 0, 1, 0, kRedFromCr);
  channel(1, 0, 0, kGreenFromCb, kGreenFromCr);
  channel(2, 2, 0, kBlueFromCb, 0);
}

// Writes Channels rows, of which those from `inverted` on become 255 minus their samples.
template <int Channels>
void scatter_row(const RowsIn from, int inverted, int count, const RowOut out) {
  std::uint8_t* __restrict to = out.data;
  const auto sample = [&](int c, int x) GPC_INLINE_LAMBDA {
    return static_cast<std::uint8_t>(from[c][x] ^ (c < inverted ? 0 : 255));
  };
  if (out.pixel_stride == Channels && (out.channel_stride == 1 || Channels == 1)) {
    for (int x = 0; x < count; ++x)
      for (int c = 0; c < Channels; ++c) to[Channels * x + c] = sample(c, x);
  } else {
    for (int c = 0; c < Channels; ++c)
      for (int x = 0; x < count; ++x) to[c * out.channel_stride + x * out.pixel_stride] = sample(c, x);
  }
}

void write_row(ColourSpace space, RowsIn from, int count, const RowOut out) {
  if (space == ColourSpace::kYcbcr && out.pixel_stride == 1)
    return ycbcr_to_planes(from, count, out.data, out.channel_stride);
#if GPC_AVX2
  if (space == ColourSpace::kYcbcr && out.pixel_stride == 3 && out.channel_stride == 1 && count >= 32) {
    for (int next = 0; next < count; next += 32) {
      const int x = std::min(next, count - 32);
      Ints rgb[3];
      to_rgb(from, x, rgb);
      store_interleaved(rgb, out.data + 3 * x);
    }
    return;
  }
#endif
  std::uint8_t rgb[3 * kJobWidth];
  if (has_ycbcr(space)) {
    ycbcr_to_planes(from, count, rgb, kJobWidth);
    for (int c = 0; c < 3; ++c) from[c] = rgb + c * kJobWidth;
  }
  if (space == ColourSpace::kGray) return scatter_row<1>(from, 1, count, out);
  if (space <= ColourSpace::kRgb) return scatter_row<3>(from, 3, count, out);
  scatter_row<4>(from, first_inverted(space), count, out);
}
