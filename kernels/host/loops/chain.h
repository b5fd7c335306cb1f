// One level of the two default wavelets, the 5/3 in 16 bits and the 9/7, a strip at a time.
//
// Each is a chain of one-tap steps on alternate halves: a sample takes its two neighbours in the interleaved
// signal. A chain runs in registers, so each direction reads and writes a sample once. Down the columns, it
// takes or gives blocks of the maps directly, and it skips those that are empty.

// The 9/7's four steps.
struct LossySteps {
  using Sample = float;
  static constexpr int kCount = 4;
  float taps[kCount];

  LossySteps(const Transform& transform, Direction direction) {
    for (int k = 0; k < kCount; ++k) {
      const Step& step = transform.steps[direction == kForward ? k : kCount - 1 - k];
      taps[k] = step.lossy_tap * static_cast<float>(step.sign * direction);
    }
  }
  template <int K>
  GPC_INLINE Sixteen<float> lift(Sixteen<float> target, Sixteen<float> a, Sixteen<float> b) const {
    return target + (a + b) * taps[K];
  }
};

// The 5/3's two steps. In either direction the first subtracts and the second adds.
struct ShortSteps {
  using Sample = std::int16_t;
  static constexpr int kCount = 2;
  int q15[kCount];

  static bool describe(const Transform& transform) {
    const Step* steps = transform.steps;
    return !transform.centred && transform.step_count == kCount && steps[0].count == 1 &&
           steps[1].count == 1 && steps[0].target == kOdd && steps[0].sign < 0 && steps[1].target == kEven &&
           steps[1].sign > 0;
  }
  ShortSteps(const Transform& transform, Direction direction) {
    for (int k = 0; k < kCount; ++k) {
      const Step& step = transform.steps[direction == kForward ? k : kCount - 1 - k];
      q15[k] = step.taps[0] * (1 << 15 >> step.shift);
    }
  }
  template <int K>
  GPC_INLINE Sixteen<Sample> lift(Sixteen<Sample> target, Sixteen<Sample> a, Sixteen<Sample> b) const {
    return K ? target + times_q15(a + b, q15[K]) : target - times_q15(a + b, q15[K]);
  }
};

// Some turns of a chain down 16 columns. A turn takes rows m - 1 and m of the interleaved signal, and
// finishes rows m - K and m - K + 1, where K is the number of steps.
struct Turns {
  int first_m, count;
  int length;     // of the signal
  int first_row;  // a turn that would finish an earlier row gives nothing
};

// Where the rows of each turn come from and go.
template <class T>
struct TurnRows {
  Strip<const T> older, newer;
  Strip<T> upper, lower;

  GPC_INLINE void advance() {
    older.data += older.stride, newer.data += newer.stride, upper.data += upper.stride,
        lower.data += lower.stride;
  }
};

// `before` holds what the turn before left. AtEdge is needed where the turn meets the end of the signal, or
// finishes rows that are not wanted.
template <bool AtEdge, class Steps, class T>
GPC_INLINE void take_turn(const Steps& steps, const Turns& turns, int m, Sixteen<T> (&before)[Steps::kCount],
                          TurnRows<T>& rows) {
  constexpr int K = Steps::kCount;
  using Row = Sixteen<T>;
  const int length = turns.length;
  Row target = !AtEdge || (m > 0 && m <= length) ? Row::load(rows.older.data) : before[0];
  Row after = !AtEdge || m < length ? Row::load(rows.newer.data) : before[0];
  unrolled<K>([&](auto k) GPC_INLINE_LAMBDA {
    const Row above = std::exchange(before[k], after);
    const int row = m - 1 - k;
    if (!AtEdge || (row > 0 && row < length - 1))
      after = steps.template lift<k>(target, above, after);
    else  // the signal is mirrored about its first and last rows
      after = length == 1 ? target
              : row == 0  ? steps.template lift<k>(target, after, after)
                          : steps.template lift<k>(target, above, above);
    target = above;
  });
  if (!AtEdge || m - K >= turns.first_row) after.store(rows.upper.data), before[K - 1].store(rows.lower.data);
  rows.advance();
}

// `state` holds what the last turn of the strip above left.
template <class Steps, class T>
GPC_INLINE void chain_down(const Steps& steps, const Turns& turns, T* state, TurnRows<T> rows) {
  constexpr int K = Steps::kCount;
  Sixteen<T> before[K];
  unrolled<K>([&](auto k) GPC_INLINE_LAMBDA { before[k] = Sixteen<T>::load(state + 16 * k); });
  int m = turns.first_m;
  const int end = m + 2 * turns.count, inner = std::max(1, turns.first_row) + K;
  if (turns.count == 8 && m >= inner && end - 2 < turns.length) {
    unrolled<8>([&](auto) GPC_INLINE_LAMBDA { take_turn<false>(steps, turns, 0, before, rows); });
  } else {
    for (; m < std::min(end, inner); m += 2) take_turn<true>(steps, turns, m, before, rows);
    for (; m < std::min(end, turns.length); m += 2) take_turn<false>(steps, turns, m, before, rows);
    for (; m < end; m += 2) take_turn<true>(steps, turns, m, before, rows);
  }
  unrolled<K>([&](auto k) GPC_INLINE_LAMBDA { before[k].store(state + 16 * k); });
}

// Fetches 64 columns of a low band, which is too large to be in the near caches.
template <class T>
GPC_INLINE void prefetch_rows(Strip<const T> rows, int count) {
  for (int y = 0; y < count; ++y)
    for (int x = 0; x < 64; x += 64 / sizeof(T)) prefetch(rows.row(y) + x);
}

// The two halves of a row. The first step's target[n] lies between source[n] and source[n + 1].
template <class T>
struct Halves {
  T *target, *source;
};

// A chain along `count` pairs, a multiple of 16. It reads 16 samples before the first and 2 after the last.
// Unless it HasSource, the source half is taken to be zeros, which spares the first step.
template <bool HasSource, class Steps, class T = typename Steps::Sample>
void chain_across(const Steps& given, Halves<T> from, Halves<T> to, std::ptrdiff_t count) {
  constexpr int K = Steps::kCount, kDelay = K / 2 - 1;
  using Row = Sixteen<T>;
  const Steps steps = given;
  Row before[K - 1] = {};
  // Several vectors go through each step together, which hides the chain's latency.
  const auto run = [&](std::ptrdiff_t i, auto vectors, bool keep) GPC_INLINE_LAMBDA {
    Row older[vectors], newer[vectors];
    unrolled<vectors>([&](auto v) GPC_INLINE_LAMBDA {
      const T *target = from.target + i + (16 * v + kDelay), *source = from.source + i + (16 * v + kDelay);
      if constexpr (HasSource) {
        older[v] = Row::load(source);
        newer[v] = steps.template lift<0>(Row::load(target), older[v], Row::load(source + 1));
      } else {
        older[v] = Row::load(target - 1), newer[v] = Row::load(target);
      }
    });
    unrolled<K, 1>([&](auto k) GPC_INLINE_LAMBDA {
      unrolled<vectors>([&](auto v) GPC_INLINE_LAMBDA {
        const Row own = k == 1 && !HasSource ? Row{} : older[v];
        if (k > 1 || HasSource) older[v] = delayed(before[k - 1], newer[v]);
        before[k - 1] = newer[v];
        newer[v] = steps.template lift<k>(own, older[v], newer[v]);
        if (k == K - 1 && keep)
          before[k - 1].store(to.target + i + 16 * v), newer[v].store(to.source + i + 16 * v);
      });
    });
  };
  run(-16, std::integral_constant<int, 1>(), false);
  std::ptrdiff_t i = 0;
  for (; i + 32 <= count; i += 32) run(i, std::integral_constant<int, 2>(), true);
  if (i < count) run(i, std::integral_constant<int, 1>(), true);
}

template <class Steps>
class ChainWavelet {
  using T = typename Steps::Sample;
  static constexpr int K = Steps::kCount;

 public:
  ChainWavelet(const TransformJob& job, Direction direction)
      : job_(job),
        steps_(*job.maps->layer->transform, direction),
        height_(ceil_shift(job.maps->layer->height, job.level - 1)),
        width_(ceil_shift(job.maps->layer->width, job.level - 1)),
        x0_(std::max(0, direction == kForward ? job.rect.x0 - 16 : (job.rect.x0 - K) >> 1) & -16),
        length_(std::min(width_, (direction == kForward ? 2 * job.rect.x1 : job.rect.x1) + K) - 2 * x0_),
        pairs_(ceil_shift(length_, 1)),
        pitch_(round_up(pairs_ + K + 1, 16)),
        rows_per_run_(std::clamp(kRunBytes / (2 * job.channels * pitch_ * int{sizeof(T)}), 1, kRows)),
        memory_((Rows::size(kRows, job.channels, pitch_) + Rows::size(rows_per_run_, job.channels, pitch_) +
                 2 * K * job.channels * pitch_) *
                sizeof(T)),
        strip_(memory_.data<T>(), kRows, job.channels, pitch_),
        run_(strip_.end, rows_per_run_, job.channels, pitch_) {
    // What lies in the gaps is lifted too. It must hold no denormals, which some CPUs are slow on.
    if constexpr (std::is_same_v<T, float>) (direction == kForward ? run_ : strip_).clear_gaps(pairs_);
    std::memset(run_.end, 0, 2 * K * job.channels * pitch_ * sizeof(T));
    for (int kind = job.coarse ? kHL : kLL; kind <= kHH; ++kind)
      for (int c = 0; c < job.channels; ++c) bands_[kind][c] = BandMaps(job, job.level, kind, c);
    for (const auto& bands : bands_) side_ = bands[0].band ? bands[0].band->side : side_;
    const std::ptrdiff_t half = (direction == kForward ? run_ : strip_).half;
    for (int k = 0; k < K && width_ > 1; ++k) {
      if (x0_ == 0) mirrors_[k] = mirror_of(-1 - k, half);
      if (2 * x0_ + length_ == width_) mirrors_[K + k] = mirror_of(width_ + k, half);
    }
  }

  void analyse() {
    const Rect& rect = job_.rect;
    // A strip's turns finish its pairs of rows. The first strip has more, which only fill the chain.
    for (int y = rect.y0, first = std::max(0, y - K / 2); y < rect.y1; y += 8, first = y + K / 2) {
      const Turns turns{2 * first, std::min(y + 8, rect.y1) + K / 2 - first, height_, 2 * y};
      const int top = turns.first_m - 1, end = std::min(2 * turns.count, height_ - top);
      for (int row = top < 0; row < end; row += rows_per_run_) {
        const int rows = std::min(rows_per_run_, end - row);
        load_rows(job_, top + row, 2 * x0_, length_, run_.split(0), rows, pitch_);
        for (int c = 0; c < job_.channels; ++c) mirror(run_, c, 0, rows);
        for (int c = 0; c < job_.channels; ++c)
          lift_across<true>({run_.at(c, kOdd, 0), run_.at(c, kEven, 0)},
                            {strip_.at(c, kOdd, row), strip_.at(c, kEven, row)}, rows);
      }
      for (int c = 0; c < job_.channels; ++c) analyse_strip(turns, y + K / 2 - first, y, c);
    }
  }

  void synthesise() {
    const Rect& rect = job_.rect;
    const int last = (rect.y1 + K - 2) >> 1, band_height = ceil_shift(height_, 1);
    for (int first = std::max(0, rect.y0 - K) >> 1, end; first <= last; first = end) {
      end = (first | 7) + 1 >= band_height ? last + 1 : std::min(first | 7, last) + 1;
      const Turns turns{2 * first + 1, end - first, height_, -K};
      const int top = turns.first_m - K, first_row = std::max(0, rect.y0 - top),
                end_row = std::min(2 * turns.count, rect.y1 - top);
      bool has_odd[3];
      for (int c = 0; c < job_.channels; ++c) {
        has_odd[c] = synthesise_strip(turns, first, c);
        mirror(strip_, c, first_row, end_row);
      }
      for (int row = first_row; row < end_row; row += rows_per_run_) {
        const int rows = std::min(rows_per_run_, end_row - row);
        for (int c = 0; c < job_.channels; ++c) {
          const Halves<T> from{strip_.at(c, kEven, row), strip_.at(c, kOdd, row) - 1},
              to{run_.at(c, kEven, 0), run_.at(c, kOdd, 0) - 1};
          has_odd[c] ? lift_across<true>(from, to, rows) : lift_across<false>(from, to, rows);
        }
        store_rows(job_, top + row, 2 * x0_, run_.split(0), rows, pitch_);
      }
    }
  }

 private:
  static constexpr int kRows = 16 + 2 * K, kRunBytes = 8 << 10;

  // Rows of samples, by channel and parity. The rows of each follow one another with gaps, for the mirrored
  // edges, so that one run of a chain lifts several.
  struct Rows {
    static constexpr int kGuard = 32;
    T *data, *end;
    std::ptrdiff_t pitch, half;
    int rows;

    static int size(int rows, int channels, int pitch) {
      return kGuard + 2 * channels * (rows * pitch + kGuard);
    }
    Rows(T* memory, int count, int channels, int row_pitch)
        : data(memory + kGuard),
          end(memory + size(count, channels, row_pitch)),
          pitch(row_pitch),
          half(count * pitch + kGuard),
          rows(count) {}

    T* at(int channel, int parity, int row) const {
      return data + (2 * channel + parity) * half + row * pitch;
    }
    SplitRow<T> split(int row) const { return {at(0, kEven, row), at(0, kOdd, row), 2 * half}; }
    // Every second row from this one on, at a column.
    Strip<T> alternate(int channel, int parity, int row, int column) const {
      return {at(channel, parity, row) + column, 2 * pitch};
    }
    void clear_gaps(int pairs) const {
      std::fill(data - kGuard, data, T{});
      for (T* first = data; first < end; first += half) {
        for (T* row = first; row < first + rows * pitch; row += pitch)
          std::fill(row + pairs - 1, row + pitch, T{});
        std::fill_n(first + rows * pitch, kGuard, T{});
      }
    }
  };

  // A sample beyond an edge and its image, counted from the start of a row's even half.
  struct Mirror {
    std::ptrdiff_t to, from;
  };

  // What a chain down 16 columns keeps from one strip to the next.
  T* state(int channel, int parity, int column) const {
    return run_.end + K * ((2 * channel + parity) * pitch_ + column - x0_);
  }
  Strip<T> low_band(int channel, int y, int x) const {
    const Samples& band = *job_.coarse;
    return {reinterpret_cast<T*>(band.at(job_.picture, job_.channel + channel, y, x)),
            band.strides[2] / std::ptrdiff_t{sizeof(T)}};
  }

  // A chain has its edges mirrored once, far enough out for all steps, since they keep the symmetry.
  Mirror mirror_of(int sample, std::ptrdiff_t half) const {
    int image = sample;
    while (image < 0 || image >= width_) image = image < 0 ? -image : 2 * (width_ - 1) - image;
    return {(sample & 1) * half + (sample >> 1) - x0_, (sample & 1) * half + (image >> 1) - x0_};
  }

  void mirror(const Rows& rows, int channel, int first_row, int end_row) const {
    const auto mirrors = mirrors_;
    for (T *row = rows.at(channel, kEven, first_row), *end = rows.at(channel, kEven, end_row); row < end;
         row += pitch_) {
      T images[2 * K];
      unrolled<2 * K>([&](auto k) GPC_INLINE_LAMBDA { images[k] = row[mirrors[k].from]; });
      unrolled<2 * K>([&](auto k) GPC_INLINE_LAMBDA { row[mirrors[k].to] = images[k]; });
    }
  }

  template <bool HasSource>
  void lift_across(Halves<T> from, Halves<T> to, int rows) const {
    if (width_ > 1) return chain_across<HasSource>(steps_, from, to, rows * pitch_);
    std::copy_n(from.target, rows * pitch_, to.target), std::copy_n(from.source, rows * pitch_, to.source);
  }

  // `idle` turns come before the one that finishes the strip's first pair of rows.
  void analyse_strip(const Turns turns, int idle, int y, int channel) {
    const Steps steps = steps_;  // a copy that stores cannot alias
    alignas(64) T made[4][K + 8][64];
    for (int x = job_.rect.x0; x < job_.rect.x1; x += 64) {
      const int x1 = std::min(x + 64, job_.rect.x1);
      for (int parity = 0; parity < 2; ++parity) {
        const Strip<T> older = strip_.alternate(channel, parity, 0, x - x0_),
                       newer{older.data + pitch_, older.stride};
        const Strip<T> upper =
            parity || !job_.coarse ? Strip<T>{made[parity][K - idle], 64} : low_band(channel, y - idle, x);
        T* const chains = state(channel, parity, x);
        if (parity == kEven && job_.coarse) prefetch_rows<T>(upper.from(64), turns.count);
        for (std::ptrdiff_t i = 0; i < x1 - x; i += 16)
          chain_down(
              steps, turns, chains + K * i,
              TurnRows<T>{
                  older.from(i), newer.from(i), upper.from(i), {made[kLH + parity][K - idle] + i, 64}});
      }
      for (int kind = job_.coarse ? kHL : kLL; kind <= kHH; ++kind)
        pack_strip<T>(bands_[kind][channel], y, x, x1, {made[kind][K], 64});
    }
  }

  // False if the odd columns are all zeros, and were therefore not written.
  bool synthesise_strip(const Turns& turns, int first, int channel) {
    synthesise_half(turns, first, channel, kEven);
    bool has_odd = !is_zero(state(channel, kOdd, x0_), K * round_up(pairs_, 16));
    for (int kind : {kHL, kHH})
      has_odd = has_odd || bands_[kind][channel].holds_any(first & -8, x0_, x0_ + pairs_);
    if (has_odd) synthesise_half(turns, first, channel, kOdd);
    return has_odd;
  }

  void synthesise_half(const Turns turns, int first, int channel, int parity) {
    alignas(64) static constexpr T kZeros[K + 8][64] = {};
    alignas(64) T unpacked[2][8][64];
    const Steps steps = steps_;  // a copy that stores cannot alias
    const bool has_low_band = parity == kEven && job_.coarse;
    const int x1 = x0_ + pairs_;
    for (int x = x0_, end; x < x1; x = end) {
      end = std::min((x | (side_ - 1)) + 1, x1);
      unsigned filled[2] = {};
      for (int high = has_low_band; high < 2; ++high) {
        const BandMaps& band = bands_[2 * high + parity][channel];
        if (const ChunkStrip chunk = band.strip_at(first & -8, x); chunk.maps)
          filled[high] =
              unpack_chunk<T>(band, chunk, x & (side_ - 1), end - (x & -side_), {unpacked[high][0], 64});
      }
      const Strip<const T> low =
          has_low_band ? low_band(channel, first, x) : Strip<T>{unpacked[0][first & 7], 64};
      const Strip<T> upper = strip_.alternate(channel, parity, 0, x - x0_),
                     lower{upper.data + pitch_, upper.stride};
      T* const chains = state(channel, parity, x);
      if (has_low_band) prefetch_rows<T>({low.row(8), low.stride}, 8);
      for (std::ptrdiff_t i = 0; i < end - x; i += 16, filled[0] /= 2, filled[1] /= 2) {
        const bool has_low = has_low_band || filled[0] & 1, has_high = filled[1] & 1;
        if (!has_low && !has_high && is_zero(chains + K * i, 16 * K)) {
          for (int turn = 0; turn < turns.count; ++turn)
            Sixteen<T>{}.store(upper.row(turn) + i), Sixteen<T>{}.store(lower.row(turn) + i);
          continue;
        }
        chain_down(steps, turns, chains + K * i,
                   TurnRows<T>{has_low ? low.from(i) : Strip<const T>{kZeros[0], 0},
                               {has_high ? unpacked[1][first & 7] + i : kZeros[0], 64},
                               upper.from(i),
                               lower.from(i)});
      }
    }
  }

  // Whether every sample is zero, of either sign.
  static bool is_zero(const T* samples, int count) {
    using Bits = std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint16_t>;
    for (const T* end = samples + count; samples < end; samples += 16 * K) {
      Bits any = 0;
      for (int i = 0; i < 16 * K; ++i) any |= load<Bits>(samples + i);
      if ((std::is_same_v<T, float> ? any << 1 : any) != 0) return false;
    }
    return true;
  }

  const TransformJob& job_;
  const Steps steps_;
  const int height_, width_;  // of the finer level
  const int x0_;              // the first pair of columns that is lifted
  const int length_, pairs_;  // how many samples and pairs are
  const int pitch_, rows_per_run_;
  const Scratch memory_;
  const Rows strip_;                     // lifted across, but not down
  const Rows run_;                       // not lifted; few enough rows to stay in the first cache
  std::array<Mirror, 2 * K> mirrors_{};  // at an edge that is not the picture's, they copy a sample to itself
  BandMaps bands_[4][3];
  int side_ = 64;  // of the level's chunks
};

template <class Steps>
void run_chain(const TransformJob& job, Direction direction) {
  ChainWavelet<Steps> wavelet(job, direction);
  direction == kForward ? wavelet.analyse() : wavelet.synthesise();
}
