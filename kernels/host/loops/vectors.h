// Unaligned access, and eight floats or sixteen samples as one value.

#ifdef _MSC_VER
#define GPC_NOINLINE __declspec(noinline)
#else
#define GPC_NOINLINE __attribute__((noinline))
#endif

template <class T>
GPC_INLINE T load(const void* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <class T>
GPC_INLINE void store(void* to, T value) {
  std::memcpy(to, &value, sizeof value);
}

GPC_INLINE void prefetch([[maybe_unused]] const void* address) {
#ifdef __GNUC__
  __builtin_prefetch(address);
#endif
}

// Calls body(0) to body(N - 1), with each index a compile-time constant.
template <int N, int I = 0, class Body>
GPC_INLINE void unrolled(const Body& body) {
  if constexpr (I < N) {
    body(std::integral_constant<int, I>());
    unrolled<N, I + 1>(body);
  }
}

#if GPC_AVX2

using Ints = __m256i;
GPC_INLINE Ints load_ints(const void* from) { return _mm256_loadu_si256(static_cast<const Ints*>(from)); }
GPC_INLINE void store_ints(void* to, Ints value) { _mm256_storeu_si256(static_cast<Ints*>(to), value); }
GPC_INLINE __m128i load_half(const void* from) { return _mm_loadu_si128(static_cast<const __m128i*>(from)); }
GPC_INLINE Ints in_both_lanes(const void* from) { return _mm256_broadcastsi128_si256(load_half(from)); }
GPC_INLINE Ints shorts(int value) { return _mm256_set1_epi16(static_cast<short>(value)); }

// Stores 16 shorts as T.
template <class T>
GPC_INLINE void store_widened(T* to, Ints values, [[maybe_unused]] float scale = 1) {
  if constexpr (sizeof(T) == 2) {
    store_ints(to, values);
#if GPC_AVX512
  } else if constexpr (std::is_same_v<T, float>) {
    _mm512_storeu_ps(to,
                     _mm512_mul_ps(_mm512_cvtepi32_ps(_mm512_cvtepi16_epi32(values)), _mm512_set1_ps(scale)));
#endif
  } else {
    const Ints halves[] = {_mm256_cvtepi16_epi32(_mm256_castsi256_si128(values)),
                           _mm256_cvtepi16_epi32(_mm256_extracti128_si256(values, 1))};
    for (int half = 0; half < 2; ++half) {
      if constexpr (std::is_same_v<T, float>)
        _mm256_storeu_ps(to + 8 * half,
                         _mm256_mul_ps(_mm256_cvtepi32_ps(halves[half]), _mm256_set1_ps(scale)));
      else
        store_ints(to + 8 * half, halves[half]);
    }
  }
}

struct Floats {
  __m256 lanes;
};
GPC_INLINE Floats load_floats(const float* from) { return {_mm256_loadu_ps(from)}; }
GPC_INLINE void store_floats(float* to, Floats value) { _mm256_storeu_ps(to, value.lanes); }
GPC_INLINE Floats operator+(Floats a, Floats b) { return {_mm256_add_ps(a.lanes, b.lanes)}; }
GPC_INLINE Floats operator-(Floats a, Floats b) { return {_mm256_sub_ps(a.lanes, b.lanes)}; }
GPC_INLINE Floats operator*(Floats a, float b) { return {_mm256_mul_ps(a.lanes, _mm256_set1_ps(b))}; }

// The last lane of `before`, then all but the last of `value`.
GPC_INLINE Floats delayed(Floats before, Floats value) {
  const __m256 between = _mm256_permute2f128_ps(before.lanes, value.lanes, 0x21);
  return {_mm256_castsi256_ps(
      _mm256_alignr_epi8(_mm256_castps_si256(value.lanes), _mm256_castps_si256(between), 12))};
}

// Reads 8 rows of 8 floats, `stride` apart, as their columns, which it puts `step` apart.
GPC_INLINE void load_transposed(const float* from, std::ptrdiff_t stride, Floats* columns, int step) {
  for (int half = 0; half < 2; ++half, from += 4, columns += 4 * step) {
    __m256 r[4];
    for (int i = 0; i < 4; ++i) r[i] = _mm256_loadu2_m128(from + (i + 4) * stride, from + i * stride);
    const __m256 a = _mm256_unpacklo_ps(r[0], r[1]), b = _mm256_unpackhi_ps(r[0], r[1]);
    const __m256 c = _mm256_unpacklo_ps(r[2], r[3]), d = _mm256_unpackhi_ps(r[2], r[3]);
    columns[0] = {_mm256_shuffle_ps(a, c, 0x44)};
    columns[step] = {_mm256_shuffle_ps(a, c, 0xee)};
    columns[2 * step] = {_mm256_shuffle_ps(b, d, 0x44)};
    columns[3 * step] = {_mm256_shuffle_ps(b, d, 0xee)};
  }
}

#else

struct Floats {
  float lanes[8];
};
GPC_INLINE Floats load_floats(const float* from) { return load<Floats>(from); }
GPC_INLINE void store_floats(float* to, Floats value) { store(to, value); }
GPC_INLINE Floats operator+(Floats a, Floats b) {
  for (int i = 0; i < 8; ++i) a.lanes[i] += b.lanes[i];
  return a;
}
GPC_INLINE Floats operator-(Floats a, Floats b) {
  for (int i = 0; i < 8; ++i) a.lanes[i] -= b.lanes[i];
  return a;
}
GPC_INLINE Floats operator*(Floats a, float b) {
  for (float& lane : a.lanes) lane *= b;
  return a;
}

GPC_INLINE Floats delayed(Floats before, Floats value) {
  const float* v = value.lanes;
  return {{before.lanes[7], v[0], v[1], v[2], v[3], v[4], v[5], v[6]}};
}

inline void load_transposed(const float* from, std::ptrdiff_t stride, Floats* columns, int step) {
  for (int x = 0; x < 8; ++x)
    for (int y = 0; y < 8; ++y) columns[x * step].lanes[y] = from[y * stride + x];
}

#endif

template <class T>
struct Sixteen;

#if GPC_AVX512

template <>
struct Sixteen<float> {
  __m512 lanes;

  static GPC_INLINE Sixteen load(const float* from) { return {_mm512_loadu_ps(from)}; }
  GPC_INLINE void store(float* to) const { _mm512_storeu_ps(to, lanes); }
};
GPC_INLINE Sixteen<float> operator+(Sixteen<float> a, Sixteen<float> b) {
  return {_mm512_add_ps(a.lanes, b.lanes)};
}
GPC_INLINE Sixteen<float> operator*(Sixteen<float> a, float b) {
  return {_mm512_mul_ps(a.lanes, _mm512_set1_ps(b))};
}
GPC_INLINE Sixteen<float> delayed(Sixteen<float> before, Sixteen<float> value) {
  return {_mm512_castsi512_ps(
      _mm512_alignr_epi32(_mm512_castps_si512(value.lanes), _mm512_castps_si512(before.lanes), 15))};
}

#else

template <>
struct Sixteen<float> {
  Floats low, high;

  static GPC_INLINE Sixteen load(const float* from) { return {load_floats(from), load_floats(from + 8)}; }
  GPC_INLINE void store(float* to) const { store_floats(to, low), store_floats(to + 8, high); }
};
GPC_INLINE Sixteen<float> operator+(Sixteen<float> a, Sixteen<float> b) {
  return {a.low + b.low, a.high + b.high};
}
GPC_INLINE Sixteen<float> operator*(Sixteen<float> a, float b) { return {a.low * b, a.high * b}; }
GPC_INLINE Sixteen<float> delayed(Sixteen<float> before, Sixteen<float> value) {
  return {delayed(before.high, value.low), delayed(value.low, value.high)};
}

#endif

using Shorts = Sixteen<std::int16_t>;

#if GPC_AVX2

template <>
struct Sixteen<std::int16_t> {
  Ints lanes;

  static GPC_INLINE Shorts load(const std::int16_t* from) { return {load_ints(from)}; }
  GPC_INLINE void store(std::int16_t* to) const { store_ints(to, lanes); }
};
GPC_INLINE Shorts operator+(Shorts a, Shorts b) { return {_mm256_add_epi16(a.lanes, b.lanes)}; }
GPC_INLINE Shorts operator-(Shorts a, Shorts b) { return {_mm256_sub_epi16(a.lanes, b.lanes)}; }
// The product with factor / 2^15, rounded.
GPC_INLINE Shorts times_q15(Shorts a, int factor) { return {_mm256_mulhrs_epi16(a.lanes, shorts(factor))}; }
GPC_INLINE Shorts delayed(Shorts before, Shorts value) {
  return {_mm256_alignr_epi8(value.lanes, _mm256_permute2x128_si256(before.lanes, value.lanes, 0x21), 14)};
}

#else

template <>
struct Sixteen<std::int16_t> {
  std::int16_t lanes[16];

  static GPC_INLINE Shorts load(const std::int16_t* from) {
    Shorts value;
    std::memcpy(value.lanes, from, sizeof value);
    return value;
  }
  GPC_INLINE void store(std::int16_t* to) const { std::memcpy(to, lanes, sizeof lanes); }
};
GPC_INLINE Shorts operator+(Shorts a, Shorts b) {
  for (int i = 0; i < 16; ++i) a.lanes[i] = static_cast<std::int16_t>(a.lanes[i] + b.lanes[i]);
  return a;
}
GPC_INLINE Shorts operator-(Shorts a, Shorts b) {
  for (int i = 0; i < 16; ++i) a.lanes[i] = static_cast<std::int16_t>(a.lanes[i] - b.lanes[i]);
  return a;
}
GPC_INLINE Shorts times_q15(Shorts a, int factor) {
  for (std::int16_t& lane : a.lanes)
    lane = static_cast<std::int16_t>((lane * static_cast<std::int16_t>(factor) + (1 << 14)) >> 15);
  return a;
}
GPC_INLINE Shorts delayed(Shorts before, Shorts value) {
  Shorts result{{before.lanes[15]}};
  std::copy_n(value.lanes, 15, result.lanes + 1);
  return result;
}

#endif
