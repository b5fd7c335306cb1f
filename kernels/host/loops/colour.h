// A row of samples to the transform's input and back: level shift, colour transform and saturation.

// One row of a job's channels, split into its even and odd samples. Channel c is `pitch` * c further on.
template <class T>
struct SplitRow {
  T* even;
  T* odd;
  std::ptrdiff_t pitch;

  // The same row from sample `first` on.
  GPC_INLINE SplitRow from(int first) const {
    return {(first & 1 ? odd : even) + first / 2, (first & 1 ? even + 1 : odd) + first / 2, pitch};
  }
};

// YCoCg-R for integers. For floats R+G+B, R-B and R-2G+B, which the quantiser makes orthonormal.
template <class T>
void colour_forward(T* __restrict r, T* __restrict g, T* __restrict b, int count) {
  for (int i = 0; i < count; ++i) {
    const T red = r[i], green = g[i], blue = b[i], orange = static_cast<T>(red - blue);
    if constexpr (std::is_same_v<T, float>) {
      r[i] = red + green + blue;
      b[i] = red + blue - (green + green);
    } else {
      const T middle = static_cast<T>(blue + (orange >> 1));
      b[i] = static_cast<T>(green - middle);
      r[i] = static_cast<T>(middle + (b[i] >> 1));
    }
    g[i] = orange;
  }
}

template <class T>
void colour_inverse(T* __restrict r, T* __restrict g, T* __restrict b, int count) {
  for (int i = 0; i < count; ++i) {
    const T luma = r[i], orange = g[i], third = b[i];
    if constexpr (std::is_same_v<T, float>) {
      r[i] = (luma + third) + orange;
      g[i] = luma - (third + third);
      b[i] = (luma + third) - orange;
    } else {
      const T middle = static_cast<T>(luma - (third >> 1));
      g[i] = static_cast<T>(third + middle);
      b[i] = static_cast<T>(middle - (orange >> 1));
      r[i] = static_cast<T>(b[i] + orange);
    }
  }
}

// Step is the distance between samples where the compiler should know it, and otherwise 0.
template <int Step, class S, class T>
void gather(const S* __restrict from, std::ptrdiff_t step, T* __restrict even, T* __restrict odd, int count,
            int offset) {
  if (Step) step = Step;
  const auto value = [&](std::ptrdiff_t index) {
    if constexpr (std::is_same_v<S, float>)
      return from[index * step];
    else
      return static_cast<T>(from[index * step] - offset);
  };
  for (std::ptrdiff_t i = 0; i < count / 2; ++i) {
    even[i] = value(2 * i);
    odd[i] = value(2 * i + 1);
  }
  if (count & 1) even[count / 2] = value(count - 1);
}

template <int Step, class S, class T>
void scatter(S* __restrict to, std::ptrdiff_t step, const T* __restrict even, const T* __restrict odd,
             int count, const Samples& limits) {
  if (Step) step = Step;
  const int offset = limits.offset;
  const auto bound = [&](int limit) {
    return static_cast<T>(sizeof(T) == 2 ? std::clamp(limit - offset, -32768, 32767) : limit - offset);
  };
  const T low = bound(limits.low), high = bound(limits.high);
  const auto sample = [&](T value) {
    if constexpr (std::is_same_v<S, float>) {
      return value;
    } else {
      value = value > low ? value : low;  // in this form NaN becomes `low`
      value = value < high ? value : high;
      constexpr float kRounder = 3 << 22;  // adding it rounds anything under 2^22 to the nearest even
      if constexpr (std::is_same_v<T, float>) value = (value + kRounder) - kRounder;
      return static_cast<S>(static_cast<int>(value) + offset);
    }
  };
  for (std::ptrdiff_t i = 0; i < count / 2; ++i) {
    to[2 * i * step] = sample(even[i]);
    to[(2 * i + 1) * step] = sample(odd[i]);
  }
  if (count & 1) to[(count - 1) * step] = sample(even[count / 2]);
}

// Calls body with a null pointer to the samples' type. Only float arithmetic meets float samples.
template <class T, class Body>
GPC_INLINE void with_sample_type(Type type, const Body& body) {
  switch (type) {
    case Type::kUint8:
      return body(static_cast<std::uint8_t*>(nullptr));
    case Type::kInt8:
      return body(static_cast<std::int8_t*>(nullptr));
    case Type::kUint16:
      return body(static_cast<std::uint16_t*>(nullptr));
    case Type::kInt16:
      return body(static_cast<std::int16_t*>(nullptr));
    case Type::kInt32:
      return body(static_cast<std::int32_t*>(nullptr));
    case Type::kFloat:
      if constexpr (std::is_same_v<T, float>) body(static_cast<float*>(nullptr));
  }
}

#if GPC_AVX2
// The common case, fused: 32 pixels of interleaved 8-bit RGB at a time, 16 in each lane.

inline bool is_bytes(const Samples& s) {
  return s.type == Type::kUint8 && s.offset == 128 && s.low == 0 && s.high == 255;
}
inline bool is_packed_rgb(const Samples& s) { return is_bytes(s) && s.strides[1] == 1 && s.strides[3] == 3; }

// A lane's 16 pixels are three parts of 16 bytes. At each place, the three parts hold one byte of each
// channel, so two blends and a shuffle turn the parts into a channel, or the other way round. By channel:
// that shuffle. Coming in, it gives the pixels in order. Going out, it takes the 8 even pixels first.
constexpr auto kRgbShuffles = [] {
  std::array<std::array<std::array<std::int8_t, 32>, 3>, 2> table{};
  for (int lane = 0; lane < 32; lane += 16) {
    for (int byte = 0; byte < 48; ++byte) {
      const int pixel = byte / 3;
      table[0][byte % 3][lane + pixel] = static_cast<std::int8_t>(byte % 16);
      table[1][byte % 3][lane + byte % 16] = static_cast<std::int8_t>(pixel / 2 + pixel % 2 * 8);
    }
  }
  return table;
}();

// By remainder: the places in a lane that leave it when divided by three.
constexpr auto kThirds = [] {
  std::array<std::array<std::int8_t, 32>, 3> table{};
  for (int place = 0; place < 32; ++place) table[place % 16 % 3][place] = -1;
  return table;
}();

// Takes `first` at the places 0, 3, 6..., `second` at 1, 4, 7... and `third` at the others.
GPC_INLINE Ints by_thirds(Ints first, Ints second, Ints third) {
  return _mm256_blendv_epi8(_mm256_blendv_epi8(first, second, load_ints(&kThirds[1])), third,
                            load_ints(&kThirds[2]));
}

template <class T>
GPC_INLINE void load_rgb(const std::uint8_t* from, const SplitRow<T> row) {
  Ints parts[3], channels[3];
  for (int p = 0; p < 3; ++p)
    parts[p] = _mm256_set_m128i(load_half(from + 48 + 16 * p), load_half(from + 16 * p));
  for (int c = 0; c < 3; ++c)
    channels[c] = _mm256_shuffle_epi8(by_thirds(parts[c], parts[(c + 2) % 3], parts[(c + 1) % 3]),
                                      load_ints(&kRgbShuffles[0][c]));
  for (int parity = 0; parity < 2; ++parity) {
    Ints rgb[3], luma, third;
    for (int c = 0; c < 3; ++c)
      rgb[c] = parity ? _mm256_srli_epi16(channels[c], 8) : _mm256_and_si256(channels[c], shorts(255));
    const Ints orange = _mm256_sub_epi16(rgb[0], rgb[2]);
    if constexpr (std::is_same_v<T, float>) {
      const Ints outer = _mm256_add_epi16(rgb[0], rgb[2]);
      luma = _mm256_sub_epi16(_mm256_add_epi16(outer, rgb[1]), shorts(3 * 128));
      third = _mm256_sub_epi16(outer, _mm256_add_epi16(rgb[1], rgb[1]));
    } else {
      const Ints middle = _mm256_add_epi16(rgb[2], _mm256_srai_epi16(orange, 1));
      third = _mm256_sub_epi16(rgb[1], middle);
      luma = _mm256_sub_epi16(_mm256_add_epi16(middle, _mm256_srai_epi16(third, 1)), shorts(128));
    }
    T* to = parity ? row.odd : row.even;
    store_widened(to, luma);
    store_widened(to + row.pitch, orange);
    store_widened(to + 2 * row.pitch, third);
  }
}

#if GPC_AVX512
// By parity: the bytes that give each of 16 pixels a lane of red, green, blue and green.
constexpr auto kPixelLanes = [] {
  std::array<std::array<std::int8_t, 64>, 2> table{};
  for (int parity = 0; parity < 2; ++parity)
    for (int i = 0; i < 64; ++i)
      table[parity][i] = static_cast<std::int8_t>(3 * (i / 4 * 2 + parity) + (i % 4 == 3 ? 1 : i % 4));
  return table;
}();

// Each channel is a dot product with a pixel's lane.
GPC_INLINE void load_rgb(const std::uint8_t* from, const SplitRow<float> row) {
  const __m512i first = _mm512_loadu_si512(from), rest = _mm512_castsi256_si512(load_ints(from + 64));
  constexpr std::uint32_t kWeights[] = {0x00010101, 0x00ff0001, 0xff01ff01};
  for (int parity = 0; parity < 2; ++parity) {
    const __m512i pixels = _mm512_permutex2var_epi8(first, _mm512_loadu_si512(&kPixelLanes[parity]), rest);
    for (int c = 0; c < 3; ++c) {
      const __m512i sums = _mm512_dpbusd_epi32(_mm512_set1_epi32(c ? 0 : -3 * 128), pixels,
                                               _mm512_set1_epi32(static_cast<int>(kWeights[c])));
      _mm512_storeu_ps((parity ? row.odd : row.even) + c * row.pitch, _mm512_cvtepi32_ps(sums));
    }
  }
}
#endif

// 16 pixels of one parity as red, green and blue shorts, before the level shift is undone.
GPC_INLINE void to_rgb(const std::int16_t* from, std::ptrdiff_t pitch, Ints* rgb) {
  const Ints orange = load_ints(from + pitch), third = load_ints(from + 2 * pitch);
  const Ints middle = _mm256_sub_epi16(load_ints(from), _mm256_srai_epi16(third, 1));
  rgb[1] = _mm256_add_epi16(third, middle);
  rgb[2] = _mm256_sub_epi16(middle, _mm256_srai_epi16(orange, 1));
  rgb[0] = _mm256_add_epi16(rgb[2], orange);
}

GPC_INLINE void to_rgb(const float* from, std::ptrdiff_t pitch, Ints* rgb) {
#if GPC_AVX512
  const __m512 luma = _mm512_loadu_ps(from), orange = _mm512_loadu_ps(from + pitch);
  const __m512 third = _mm512_loadu_ps(from + 2 * pitch), middle = _mm512_add_ps(luma, third);
  const __m512 values[] = {_mm512_add_ps(middle, orange), _mm512_sub_ps(luma, _mm512_add_ps(third, third)),
                           _mm512_sub_ps(middle, orange)};
  for (int c = 0; c < 3; ++c) rgb[c] = _mm512_cvtsepi32_epi16(_mm512_cvtps_epi32(values[c]));
#else
  Ints halves[2][3];
  for (int half = 0; half < 2; ++half, from += 8) {
    const Floats luma = load_floats(from), orange = load_floats(from + pitch);
    const Floats third = load_floats(from + 2 * pitch), middle = luma + third;
    const Floats values[] = {middle + orange, luma - (third + third), middle - orange};
    for (int c = 0; c < 3; ++c) halves[half][c] = _mm256_cvtps_epi32(values[c].lanes);
  }
  for (int c = 0; c < 3; ++c)
    rgb[c] = _mm256_permute4x64_epi64(_mm256_packs_epi32(halves[0][c], halves[1][c]), 0xd8);
#endif
}

template <class T>
GPC_INLINE void to_rgb_bytes(const SplitRow<T> row, Ints* channels) {
  Ints even[3], odd[3];
  to_rgb(row.even, row.pitch, even);
  to_rgb(row.odd, row.pitch, odd);
  for (int c = 0; c < 3; ++c)
    channels[c] = _mm256_xor_si256(_mm256_packs_epi16(even[c], odd[c]), _mm256_set1_epi8(-128));
}

template <class T>
GPC_INLINE void store_planar_rgb(char* to, std::ptrdiff_t stride, const SplitRow<T> row) {
  constexpr std::int8_t kInOrder[] = {0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15};
  Ints channels[3];
  to_rgb_bytes(row, channels);
  for (int c = 0; c < 3; ++c)
    store_ints(to + c * stride, _mm256_shuffle_epi8(channels[c], in_both_lanes(kInOrder)));
}

#if GPC_AVX512
// For each byte of 32 pixels: its place among three vectors of `to_rgb_bytes`.
constexpr auto kRgbPlaces = [] {
  std::array<std::int8_t, 128> table{};
  for (int byte = 0; byte < 96; ++byte) {
    const int pixel = byte / 3;
    table[byte] = static_cast<std::int8_t>(byte % 3 * 32 + pixel / 16 * 16 + pixel % 2 * 8 + pixel % 16 / 2);
  }
  return table;
}();
#endif

template <class T>
GPC_INLINE void store_rgb(std::uint8_t* to, const SplitRow<T> row) {
  Ints channels[3];
  to_rgb_bytes(row, channels);
#if GPC_AVX512
  const __m512i two = _mm512_inserti64x4(_mm512_castsi256_si512(channels[0]), channels[1], 1),
                third = _mm512_castsi256_si512(channels[2]);
  const auto part = [&](int first) GPC_INLINE_LAMBDA {
    return _mm512_permutex2var_epi8(two, _mm512_loadu_si512(&kRgbPlaces[first]), third);
  };
  _mm512_storeu_si512(to, part(0));
  store_ints(to + 64, _mm512_castsi512_si256(part(64)));
#else
  for (int c = 0; c < 3; ++c) channels[c] = _mm256_shuffle_epi8(channels[c], load_ints(&kRgbShuffles[1][c]));
  Ints parts[3];
  for (int p = 0; p < 3; ++p) parts[p] = by_thirds(channels[p], channels[(p + 1) % 3], channels[(p + 2) % 3]);
  store_ints(to, _mm256_permute2x128_si256(parts[0], parts[1], 0x20));
  store_ints(to + 32, _mm256_blend_epi32(parts[2], parts[0], 0xf0));
  store_ints(to + 64, _mm256_permute2x128_si256(parts[1], parts[2], 0x31));
#endif
}

// Calls body(x, the row from x on) for runs of 32 pixels that cover `count`, which is no less.
template <class T, class Body>
GPC_INLINE void for_runs(const SplitRow<T>& row, std::ptrdiff_t count, const Body& body) {
  const SplitRow<T> own{row.even, row.odd, row.pitch};  // in registers, where stores cannot alias it
  for (std::ptrdiff_t i = 0; 2 * i + 32 <= count; i += 16)
    body(2 * i, SplitRow<T>{own.even + i, own.odd + i, own.pitch});
  if (count & 31) body(count - 32, own.from(static_cast<int>(count) - 32));
}

// Whether the samples are the transform's own values, as in the low band between two levels.
template <class T>
bool is_low_band(const Samples& s) {
  const bool same = std::is_same_v<T, float>
                        ? s.type == Type::kFloat
                        : sizeof(T) == 2 && s.type == Type::kInt16 && s.low <= -32767 && s.high == 32767;
  return same && s.strides[3] == sizeof(T) && !s.offset && !s.colour;
}

// Sixteen such values to their even and odd halves, and back.
template <class T>
GPC_INLINE void split_sixteen(const T* from, T* even, T* odd) {
  if constexpr (sizeof(T) == 2) {
    constexpr std::int8_t kApart[] = {0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15};
    const Ints halves =
        _mm256_permute4x64_epi64(_mm256_shuffle_epi8(load_ints(from), in_both_lanes(kApart)), 0xd8);
    _mm256_storeu2_m128i(reinterpret_cast<__m128i*>(odd), reinterpret_cast<__m128i*>(even), halves);
  } else {
    const auto* values = reinterpret_cast<const float*>(from);
    const __m256 a = _mm256_loadu2_m128(values + 8, values), b = _mm256_loadu2_m128(values + 12, values + 4);
    store_ints(even, _mm256_castps_si256(_mm256_shuffle_ps(a, b, 0x88)));
    store_ints(odd, _mm256_castps_si256(_mm256_shuffle_ps(a, b, 0xdd)));
  }
}

template <class T>
GPC_INLINE void join_sixteen(const T* even, const T* odd, T* to) {
  if constexpr (sizeof(T) == 2) {
    store(to, _mm_unpacklo_epi16(load_half(even), load_half(odd)));
    store(to + 8, _mm_unpackhi_epi16(load_half(even), load_half(odd)));
  } else {
    const Ints a = _mm256_unpacklo_epi32(load_ints(even), load_ints(odd)),
               b = _mm256_unpackhi_epi32(load_ints(even), load_ints(odd));
    store_ints(to, _mm256_permute2x128_si256(a, b, 0x20));
    store_ints(to + 8, _mm256_permute2x128_si256(a, b, 0x31));
  }
}
#endif

// Reads `count` samples of the job's channels, from (y, x) on, in each of `rows` rows. They go `step` apart.
template <class T>
void load_rows(const TransformJob& job, int y, int x, int count, const SplitRow<T>& given, int rows = 1,
               std::ptrdiff_t step = 0) {
  const Samples& samples = *job.fine;
  const int channels = job.channels;
  const bool colour = samples.colour && channels == 3;
  const std::ptrdiff_t stride = samples.strides[1], next_row = samples.strides[2];
  const auto each_row = [&](const auto& body) GPC_INLINE_LAMBDA {
    const char* from = samples.at(job.picture, job.channel, y, x);
    SplitRow<T> row{given.even, given.odd, given.pitch};
    for (int i = 0; i < rows; ++i, from += next_row, row.even += step, row.odd += step) body(from, row);
  };
#if GPC_AVX2
  if (colour && count >= 32 && is_packed_rgb(samples))
    return each_row([&](const char* from, const SplitRow<T>& row) GPC_INLINE_LAMBDA {
      const auto* bytes = reinterpret_cast<const std::uint8_t*>(from);
      for_runs(row, count, [&](std::ptrdiff_t first, SplitRow<T> run) GPC_INLINE_LAMBDA {
        for (int ahead = 0; ahead < 96; ahead += 64) prefetch(bytes + rows * next_row + 3 * first + ahead);
        load_rgb(bytes + 3 * first, run);
      });
    });
  if (count >= 16 && is_low_band<T>(samples))
    return each_row([&](const char* from, const SplitRow<T>& row) GPC_INLINE_LAMBDA {
      for (int c = 0; c < channels; ++c) {
        const T* values = reinterpret_cast<const T*>(from + c * stride);
        T *even = row.even + c * row.pitch, *odd = row.odd + c * row.pitch;
        for (std::ptrdiff_t i = 0; i < count / 16 * 8; i += 8)
          split_sixteen(values + 2 * i, even + i, odd + i);
        for (int i = count & -16; i < count; ++i) (i & 1 ? odd : even)[i / 2] = values[i];
      }
    });
#endif
  each_row([&](const char* from, const SplitRow<T>& row) {
    with_sample_type<T>(samples.type, [&]<class S>(S*) {
      const std::ptrdiff_t apart = samples.strides[3] / std::ptrdiff_t{sizeof(S)};
      const auto read = apart == 1   ? gather<1, S, T>
                        : apart == 3 ? gather<3, S, T>
                        : apart == 4 ? gather<4, S, T>
                                     : gather<0, S, T>;
      for (int c = 0; c < channels; ++c)
        read(reinterpret_cast<const S*>(from + c * stride), apart, row.even + c * row.pitch,
             row.odd + c * row.pitch, count, samples.offset);
    });
    if (!colour) return;
    colour_forward(row.even, row.even + row.pitch, row.even + 2 * row.pitch, (count + 1) / 2);
    colour_forward(row.odd, row.odd + row.pitch, row.odd + 2 * row.pitch, count / 2);
  });
}

template <class T>
void apply_gain(T* values, int count, double gain) {
  if constexpr (std::is_same_v<T, float>) {
    for (int i = 0; i < count; ++i) values[i] *= static_cast<float>(gain);
  } else {
    const std::int64_t factor = std::llround(gain * (1 << 30));
    for (int i = 0; i < count; ++i) values[i] = static_cast<T>((values[i] * factor + (1 << 29)) >> 30);
  }
}

// Writes the job's columns of `rows` rows, from row y on. The given rows start at column x, lie `step` apart,
// and are spoilt. A small picture's rows are so short that choosing the loop for each would show.
template <class T>
void store_rows(const TransformJob& job, int y, int x, const SplitRow<T>& given, int rows = 1,
                std::ptrdiff_t step = 0) {
  const Samples& samples = *job.fine;
  const int count = job.rect.width(), channels = job.channels;
  const bool colour = samples.colour && channels == 3;
  const std::ptrdiff_t stride = samples.strides[1], next_row = samples.strides[2];
  const auto each_row = [&](const auto& body) GPC_INLINE_LAMBDA {
    char* to = samples.at(job.picture, job.channel, y, job.rect.x0);
    SplitRow<T> row = given.from(job.rect.x0 - x);
    for (int i = 0; i < rows; ++i, to += next_row, row.even += step, row.odd += step) body(to, row);
  };
  if (job.gain != 1) {
    each_row([&](char*, const SplitRow<T>& row) {
      for (int c = 0; c < channels; ++c) {
        apply_gain(row.even + c * row.pitch, (count + 1) / 2, job.gain);
        apply_gain(row.odd + c * row.pitch, count / 2, job.gain);
      }
    });
  }
#if GPC_AVX2
  if constexpr (!std::is_same_v<T, std::int32_t>) {
    if (colour && count >= 32 && is_packed_rgb(samples))
      return each_row([&](char* to, const SplitRow<T>& row) GPC_INLINE_LAMBDA {
        for_runs(row, count, [&](std::ptrdiff_t first, SplitRow<T> run) GPC_INLINE_LAMBDA {
          store_rgb(reinterpret_cast<std::uint8_t*>(to) + 3 * first, run);
        });
      });
    if (colour && count >= 32 && is_bytes(samples) && samples.strides[3] == 1)
      return each_row([&](char* to, const SplitRow<T>& row) GPC_INLINE_LAMBDA {
        for_runs(row, count, [&](std::ptrdiff_t first, SplitRow<T> run) GPC_INLINE_LAMBDA {
          store_planar_rgb(to + first, stride, run);
        });
      });
    if (count >= 16 && is_low_band<T>(samples))
      return each_row([&](char* to, const SplitRow<T>& row) GPC_INLINE_LAMBDA {
        for (int c = 0; c < channels; ++c) {
          T* values = reinterpret_cast<T*>(to + c * stride);
          const T *even = row.even + c * row.pitch, *odd = row.odd + c * row.pitch;
          for (std::ptrdiff_t i = 0; i < count / 16 * 8; i += 8)
            join_sixteen(even + i, odd + i, values + 2 * i);
          if (const SplitRow<T> last = row.from(count - 16); count & 15)
            join_sixteen(last.even + c * row.pitch, last.odd + c * row.pitch, values + count - 16);
        }
      });
  }
#endif
  each_row([&](char* to, const SplitRow<T>& row) {
    if (colour) {
      colour_inverse(row.even, row.even + row.pitch, row.even + 2 * row.pitch, (count + 1) / 2);
      colour_inverse(row.odd, row.odd + row.pitch, row.odd + 2 * row.pitch, count / 2);
    }
    with_sample_type<T>(samples.type, [&]<class S>(S*) {
      const std::ptrdiff_t apart = samples.strides[3] / std::ptrdiff_t{sizeof(S)};
      const auto write = apart == 1 ? scatter<1, S, T> : scatter<0, S, T>;
      for (int c = 0; c < channels; ++c)
        write(reinterpret_cast<S*>(to + c * stride), apart, row.even + c * row.pitch, row.odd + c * row.pitch,
              count, samples);
    });
  });
}
