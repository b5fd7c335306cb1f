// A row of samples to the transform's input and back: level shift, colour transform and saturation.

// One row of a job's channels, split into its even and odd samples. Channel c is `pitch` * c further on.
template <class T>
struct SplitRow {
  T* even;
  T* odd;
  std::ptrdiff_t pitch;

  // The same row from sample `first` on.
  SplitRow from(int first) const {
    return first & 1 ? SplitRow{odd + first / 2, even + first / 2 + 1, pitch}
                     : SplitRow{even + first / 2, odd + first / 2, pitch};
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

inline bool is_packed_rgb(const Samples& s) {
  return s.type == Type::kUint8 && s.strides[1] == 1 && s.strides[3] == 3 && s.offset == 128 && s.low == 0 &&
         s.high == 255;
}

// Byte shuffles between a lane's three 16-byte parts and its channels, as [direction][channel][part].
// Coming in, a channel is in pixel order. Going out, its 8 even pixels come before its 8 odd ones.
constexpr auto kRgbShuffles = [] {
  std::array<std::array<std::array<std::array<std::int8_t, 16>, 3>, 3>, 2> table{};
  for (auto& direction : table)
    for (auto& channel : direction)
      for (auto& part : channel) part.fill(-1);
  for (int byte = 0; byte < 48; ++byte) {
    const int pixel = byte / 3;
    table[0][byte % 3][byte / 16][pixel] = static_cast<std::int8_t>(byte % 16);
    table[1][byte % 3][byte / 16][byte % 16] = static_cast<std::int8_t>(pixel / 2 + pixel % 2 * 8);
  }
  return table;
}();

GPC_INLINE Ints rgb_shuffle(Ints bytes, int direction, int channel, int part) {
  return _mm256_shuffle_epi8(bytes, in_both_lanes(kRgbShuffles[direction][channel][part].data()));
}

template <class T>
GPC_INLINE void load_rgb(const std::uint8_t* from, const SplitRow<T> row) {
  Ints parts[3], channels[3];
  for (int p = 0; p < 3; ++p)
    parts[p] = _mm256_set_m128i(load_half(from + 48 + 16 * p), load_half(from + 16 * p));
  for (int c = 0; c < 3; ++c)
    channels[c] =
        _mm256_or_si256(_mm256_or_si256(rgb_shuffle(parts[0], 0, c, 0), rgb_shuffle(parts[1], 0, c, 1)),
                        rgb_shuffle(parts[2], 0, c, 2));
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

// 16 pixels of one parity as red, green and blue shorts, before the level shift is undone.
GPC_INLINE void to_rgb(const std::int16_t* from, std::ptrdiff_t pitch, Ints* rgb) {
  const Ints orange = load_ints(from + pitch), third = load_ints(from + 2 * pitch);
  const Ints middle = _mm256_sub_epi16(load_ints(from), _mm256_srai_epi16(third, 1));
  rgb[1] = _mm256_add_epi16(third, middle);
  rgb[2] = _mm256_sub_epi16(middle, _mm256_srai_epi16(orange, 1));
  rgb[0] = _mm256_add_epi16(rgb[2], orange);
}

GPC_INLINE void to_rgb(const float* from, std::ptrdiff_t pitch, Ints* rgb) {
  Ints halves[2][3];
  for (int half = 0; half < 2; ++half, from += 8) {
    const Floats luma = load_floats(from), orange = load_floats(from + pitch);
    const Floats third = load_floats(from + 2 * pitch), middle = luma + third;
    const Floats values[] = {middle + orange, luma - (third + third), middle - orange};
    for (int c = 0; c < 3; ++c) halves[half][c] = _mm256_cvtps_epi32(values[c].lanes);
  }
  for (int c = 0; c < 3; ++c)
    rgb[c] = _mm256_permute4x64_epi64(_mm256_packs_epi32(halves[0][c], halves[1][c]), 0xd8);
}

template <class T>
GPC_INLINE void store_rgb(std::uint8_t* to, const SplitRow<T> row) {
  Ints even[3], odd[3], channels[3];
  to_rgb(row.even, row.pitch, even);
  to_rgb(row.odd, row.pitch, odd);
  for (int c = 0; c < 3; ++c)
    channels[c] = _mm256_xor_si256(_mm256_packs_epi16(even[c], odd[c]), _mm256_set1_epi8(-128));
  for (int p = 0; p < 3; ++p) {
    const Ints part =
        _mm256_or_si256(_mm256_or_si256(rgb_shuffle(channels[0], 1, 0, p), rgb_shuffle(channels[1], 1, 1, p)),
                        rgb_shuffle(channels[2], 1, 2, p));
    _mm256_storeu2_m128i(reinterpret_cast<__m128i*>(to + 48 + 16 * p),
                         reinterpret_cast<__m128i*>(to + 16 * p), part);
  }
}
#endif

// Reads `count` samples of the job's channels, from (y, x) on.
template <class T>
void load_row(const TransformJob& job, int y, int x, int count, SplitRow<T> row) {
  const Samples& samples = *job.fine;
  const bool colour = samples.colour && job.channels == 3;
  const char* from = samples.at(job.picture, job.channel, y, x);
#if GPC_AVX2
  if (colour && count >= 32 && is_packed_rgb(samples)) {
    const auto* bytes = reinterpret_cast<const std::uint8_t*>(from);
    const int paired = count & ~1;
    for (int i = 0; i < paired; i += 32) {
      const int first = std::min(i, paired - 32);
      for (int ahead = 0; ahead < 96; ahead += 64) prefetch(bytes + samples.strides[2] + 3 * first + ahead);
      load_rgb(bytes + 3 * first, row.from(first));
    }
    if (count == paired) return;
    from += 3 * paired, row = row.from(paired), count = 1;
  }
#endif
  with_sample_type<T>(samples.type, [&]<class S>(S*) {
    const std::ptrdiff_t step = samples.strides[3] / std::ptrdiff_t{sizeof(S)};
    const auto read = step == 1   ? gather<1, S, T>
                      : step == 3 ? gather<3, S, T>
                      : step == 4 ? gather<4, S, T>
                                  : gather<0, S, T>;
    for (int c = 0; c < job.channels; ++c)
      read(reinterpret_cast<const S*>(from + c * samples.strides[1]), step, row.even + c * row.pitch,
           row.odd + c * row.pitch, count, samples.offset);
  });
  if (!colour) return;
  colour_forward(row.even, row.even + row.pitch, row.even + 2 * row.pitch, (count + 1) / 2);
  colour_forward(row.odd, row.odd + row.pitch, row.odd + 2 * row.pitch, count / 2);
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

// Writes the job's columns of row y, from a row that starts at column x. The row is spoilt.
template <class T>
void store_row(const TransformJob& job, int y, int x, SplitRow<T> row) {
  const Samples& samples = *job.fine;
  const bool colour = samples.colour && job.channels == 3;
  char* to = samples.at(job.picture, job.channel, y, job.rect.x0);
  int count = job.rect.width();
  row = row.from(job.rect.x0 - x);
  for (int c = 0; job.gain != 1 && c < job.channels; ++c) {
    apply_gain(row.even + c * row.pitch, (count + 1) / 2, job.gain);
    apply_gain(row.odd + c * row.pitch, count / 2, job.gain);
  }
#if GPC_AVX2
  if constexpr (!std::is_same_v<T, std::int32_t>) {
    if (colour && count >= 32 && is_packed_rgb(samples)) {
      for (int i = 0; i < count; i += 32) {
        const int first = std::min(i, count - 32);
        store_rgb(reinterpret_cast<std::uint8_t*>(to) + 3 * first, row.from(first));
      }
      return;
    }
  }
#endif
  if (colour) {
    colour_inverse(row.even, row.even + row.pitch, row.even + 2 * row.pitch, (count + 1) / 2);
    colour_inverse(row.odd, row.odd + row.pitch, row.odd + 2 * row.pitch, count / 2);
  }
  with_sample_type<T>(samples.type, [&]<class S>(S*) {
    const std::ptrdiff_t step = samples.strides[3] / std::ptrdiff_t{sizeof(S)};
    const auto write = step == 1 ? scatter<1, S, T> : scatter<0, S, T>;
    for (int c = 0; c < job.channels; ++c)
      write(reinterpret_cast<S*>(to + c * samples.strides[1]), step, row.even + c * row.pitch,
            row.odd + c * row.pitch, count, samples);
  });
}
