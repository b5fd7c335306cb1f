// One level of any integer wavelet, run from its description, a row at a time through a ring of rows.

// The terms of a step's sum: tap k takes near[k] and far[k]. See Step in gpucodec/_format/transforms.py.
template <class T>
struct Terms {
  const T* near[4];
  const T* far[4];
};

// target += sign * round(sum), over a multiple of 16 samples.
template <int Taps, bool Centred, class T>
void lift(T* __restrict target, const Terms<T>& given, int count, const Step& step, int sign) {
  Terms<T> terms;  // a copy that stores cannot alias
  for (int k = 0; k < Taps; ++k) terms.near[k] = given.near[k], terms.far[k] = given.far[k];
  const int shift = step.shift, half = 1 << shift >> 1;
  const auto taps = step.taps;
#if GPC_AVX2
  if constexpr (sizeof(T) == 2) {
    const Ints signs = shorts(sign), shifts = _mm256_set1_epi32(shift),
               q15 = shorts(taps[0] * (1 << 15 >> shift));
    Ints factors[Taps];
    for (int k = 0; k < Taps; ++k)
      factors[k] = _mm256_unpacklo_epi16(shorts(taps[k]), shorts(!Centred ? taps[1] : k ? -taps[k] : half));
    for (int i = 0; i < count; i += 16) {
      const auto sum = [&](int k) {
        const Ints near = load_ints(terms.near[k] + i);
        return Centred ? near : _mm256_add_epi16(near, load_ints(terms.far[k] + i));
      };
      Ints change;
      if constexpr (Taps == 1) {
        change = _mm256_mulhrs_epi16(sum(0), q15);
      } else {
        Ints low = _mm256_set1_epi32(Centred ? 0 : half), high = low;
        for (int k = 0; k < (Centred ? Taps : 1); ++k) {
          const Ints a = sum(k), b = !Centred ? sum(1) : k ? load_ints(terms.far[k] + i) : shorts(1);
          low = _mm256_add_epi32(low, _mm256_madd_epi16(_mm256_unpacklo_epi16(a, b), factors[k]));
          high = _mm256_add_epi32(high, _mm256_madd_epi16(_mm256_unpackhi_epi16(a, b), factors[k]));
        }
        change = _mm256_packs_epi32(_mm256_srav_epi32(low, shifts), _mm256_srav_epi32(high, shifts));
      }
      store_ints(target + i, _mm256_add_epi16(load_ints(target + i), _mm256_sign_epi16(change, signs)));
    }
    return;
  }
#endif
  using Sum = std::conditional_t<Centred && sizeof(T) == 4, std::int64_t, std::int32_t>;  // for Q15 taps
  const std::int32_t flip = sign >> 1;
  for (int i = 0; i < count; ++i) {
    Sum sum = half;
    for (int k = 0; k < Taps; ++k) {
      const std::int32_t near = terms.near[k][i], far = terms.far[k][i];
      sum += Sum{taps[k]} * (!Centred ? near + far : k ? near - far : near);
    }
    target[i] = static_cast<T>(target[i] + ((static_cast<std::int32_t>(sum >> shift) ^ flip) - flip));
  }
}

// A step, set up for one direction.
template <class T>
struct Lifter {
  const Step* step;
  void (*run)(T*, const Terms<T>&, int, const Step&, int);
  int sign;
  int before, after;  // tap k takes source[n + before - k] and source[n + after + k]
  int lag;            // how many pairs of rows it keeps behind the newest
  int mirror_count = 0;
  struct {
    int to, from;
  } mirrors[18];  // the samples of a source row that it reads beyond the picture's edges

  Lifter() = default;
  Lifter(const Step& of, bool centred, Direction direction)
      : step(&of),
        sign(of.sign * direction),
        before(centred ? 0 : of.target - 1),
        after(centred ? 0 : of.target),
        lag(0) {
    constexpr decltype(run) kCentred[] = {lift<1, true, T>, lift<2, true, T>, lift<3, true, T>,
                                          lift<4, true, T>};
    run = centred ? kCentred[of.count - 1] : of.count == 1 ? lift<1, false, T> : lift<2, false, T>;
  }
  void mirror(T* source) const {
    for (int k = 0; k < mirror_count; ++k) source[mirrors[k].to] = source[mirrors[k].from];
  }
  int reach_back() const { return step->count - 1 - before; }
  int reach_ahead() const { return step->count - 1 + after; }
};

// One axis of the rectangle that a job transforms. What is read beyond an edge that is not the picture's
// does not matter: it spoils only the halo, which the job does not keep.
struct Axis {
  int first;   // pair
  int length;  // in samples
  bool centred;
  bool reaches_end;

  // The pairs from `begin` to `end`, with a halo, of a signal that is `size` long.
  Axis(int begin, int end, int size, const Layer& layer, int alignment)
      : first(std::max(0, begin - layer.transform->halo) & -alignment),
        length(std::min(size, 2 * (end + layer.transform->halo)) - 2 * first),
        centred(layer.transform->centred),
        reaches_end(2 * first + length == size) {}

  int count(int parity) const { return (length + 1 - parity) / 2; }
  // Whether a step must treat its last target as Lone says.
  bool has_lone(const Step& step) const { return centred && length & 1 && step.target == kEven; }

  int mirror(int index, int parity) const {
    const int half = count(parity);
    while (index < 0 || index >= half) {
      if (centred)
        index = (index < 0 ? -1 : 2 * half - 1) - index;
      else
        index = (index < 0 ? 0 : length - 1) - parity - index;
    }
    return index;
  }
};

template <class T>
class Wavelet {
 public:
  Wavelet(const TransformJob& job, Direction direction, Axis down, Axis across)
      : job_(job),
        layer_(*job.maps->layer),
        direction_(direction),
        down_(down),
        across_(across),
        pitch_(round_up(across.count(kEven) + kGap, 16)),
        half_(pitch_ * job.channels),
        spare_(pitch_ - round_up(across.count(kEven), 16)),
        steps_(layer_.transform->step_count) {
    for (int i = 0; i < steps_; ++i) {
      Lifter<T>& lifter = lifters_[i];
      lifter = Lifter<T>(layer_.transform->steps[direction == kForward ? i : steps_ - 1 - i],
                         layer_.transform->centred, direction);
      // It must find its source ready, and must not change rows that the step before still reads.
      lifter.lag = lag_ += std::max(lifter.reach_ahead(), i ? lifters_[i - 1].reach_back() : 0);
    }
    if (direction == kInverse) lag_ += lifters_[steps_ - 1].reach_back();
    for (int i = 0; i < steps_ && across.length > 1; ++i) find_mirrors(lifters_[i]);
    const std::size_t size =
        (std::min(kRing, round_up(down.first % 8 + down.count(kEven), 8)) * 4 * half_ + 4 * kGuard) *
        sizeof(T);
    ring_ = Scratch(size);
    std::memset(ring_.data(), 0, size);
    for (int kind = job.coarse ? kHL : kLL; kind <= kHH; ++kind)
      for (int c = 0; c < job.channels; ++c) bands_[kind][c] = BandMaps(job, job.level, kind, c);
  }

  void analyse() {
    const Rect& rect = job_.rect;
    const int skip = rect.x0 - across_.first;
    for (int time = 0; down_.first + time - lag_ < rect.y1; ++time) {
      const int rows = std::min(2, down_.length - 2 * time);
      for (int parity = 0; parity < rows; ++parity)
        load_rows(job_, 2 * (down_.first + time) + parity, 2 * across_.first, across_.length,
                  split(time, parity));
      lift_across(time, 0, rows);
      lift_down(time);
      const int pair = time - lag_, y = down_.first + pair;
      if (y < rect.y0) continue;
      for (int c = 0; job_.coarse && c < job_.channels; ++c)
        std::memcpy(job_.coarse->at(job_.picture, job_.channel + c, y, rect.x0),
                    band_row(pair, kLL, c) + skip, rect.width() * sizeof(T));
      if (y % 8 != 7 && y + 1 != rect.y1) continue;
      for (int kind = kLL; kind <= kHH; ++kind)
        for (int c = 0; c < job_.channels; ++c)
          pack_strip<T>(bands_[kind][c], y & ~7, rect.x0, rect.x1,
                        {band_row(pair - y % 8, kind, c) + skip, 4 * half_});
    }
  }

  void synthesise() {
    const Rect& rect = job_.rect;
    const int x0 = across_.first, x1 = x0 + across_.count(kEven);
    for (int time = 0; 2 * (down_.first + time - lag_) < rect.y1; ++time) {
      if (time < down_.count(kEven)) {
        for (int kind = kLL; time % 8 == 0 && kind <= kHH; ++kind)
          for (int c = 0; c < job_.channels; ++c)
            unpack_strip<T>(bands_[kind][c], down_.first + time, x0, x1,
                            {band_row(time, kind, c), 4 * half_});
        if (job_.coarse) read_low_band(time);
      }
      lift_down(time);
      const int pair = time - lag_, y = 2 * (down_.first + pair);
      const int first = std::max(0, rect.y0 - y), end = std::min(2, rect.y1 - y);
      lift_across(pair, first, end);
      for (int parity = first; parity < end; ++parity)
        store_rows(job_, y + parity, 2 * x0, split(pair, parity));
    }
  }

 private:
  static constexpr int kRing = 16;  // pairs of rows: a strip, and a lag of up to 7
  static constexpr int kGap = 6;    // for what steps reach at both ends
  static constexpr int kGuard = 32;

  // A pair of rows in the ring is LL, HL, LH and HH, each with all channels. Strips do not wrap around.
  T* band_row(int pair, int kind, int channel = 0) const {
    return ring_.data<T>() + kGuard + ((((down_.first & 7) + pair) & (kRing - 1)) * 4 + kind) * half_ +
           channel * pitch_;
  }
  SplitRow<T> split(int pair, int parity) const {
    return {band_row(pair, 2 * parity), band_row(pair, 2 * parity + 1), pitch_};
  }

  void read_low_band(int pair) const {
    const Rect& held = job_.coarse->rect;
    const int y = down_.first + pair, x0 = std::max(across_.first, held.x0);
    const int x1 = std::min(across_.first + across_.count(kEven), held.x1);
    for (int c = 0; y >= held.y0 && y < held.y1 && c < job_.channels; ++c)
      std::memcpy(band_row(pair, kLL, c) + x0 - across_.first,
                  job_.coarse->at(job_.picture, job_.channel + c, y, x0), (x1 - x0) * sizeof(T));
  }

  T lone(T sample, Lone action) const {
    const int doubling = direction_ == kForward ? 1 : 2;
    if (action == Lone::kDouble) return static_cast<T>(direction_ == kForward ? 2 * sample : sample >> 1);
    if (action == Lone::kShrink) return static_cast<T>(((sample * kLoneShrink + (1 << 29)) >> 30) * doubling);
    return sample;
  }

  void find_mirrors(Lifter<T>& lifter) const {
    const int parity = 1 - lifter.step->target, count = across_.count(parity);
    const int start = -lifter.reach_back(), end = across_.count(lifter.step->target) + lifter.reach_ahead();
    const auto add = [&](int index) {
      const int image = across_.mirror(index, parity);
      for (int c = 0; c < job_.channels; ++c)
        lifter.mirrors[lifter.mirror_count++] = {c * pitch_ + index, c * pitch_ + image};
    };
    for (int index = start; across_.first == 0 && index < 0; ++index) add(index);
    for (int index = count; across_.reaches_end && index < end; ++index) add(index);
  }

  // Some rows of a pair. All channels go in one run, with the mirrored edges in the gaps between them.
  void lift_across(int pair, int first_parity, int end_parity) const {
    if (across_.length == 1) return;
    for (int i = 0; i < steps_; ++i) {
      const Lifter<T>& lifter = lifters_[i];
      const Step& step = *lifter.step;
      for (int parity = first_parity; parity < end_parity; ++parity) {
        T *target = band_row(pair, 2 * parity + step.target),
          *source = band_row(pair, 2 * parity + 1 - step.target);
        lifter.mirror(source);
        Terms<T> terms;
        for (int k = 0; k < step.count; ++k)
          terms.near[k] = source + lifter.before - k, terms.far[k] = source + lifter.after + k;
        if (!across_.has_lone(step)) {
          lifter.run(target, terms, half_ - spare_, step, lifter.sign);
          continue;
        }
        T alone[3], *last = target + across_.length / 2;
        for (int c = 0; c < job_.channels; ++c) alone[c] = lone(last[c * pitch_], step.lone);
        lifter.run(target, terms, half_ - spare_, step, lifter.sign);
        for (int c = 0; c < job_.channels; ++c) last[c * pitch_] = alone[c];
      }
    }
  }

  // Takes every step one row further, now that the pair `time` has come in.
  void lift_down(int time) const {
    if (down_.length == 1) return;
    for (int i = 0; i < steps_; ++i) {
      const Lifter<T>& lifter = lifters_[i];
      const Step& step = *lifter.step;
      const int pair = time - lifter.lag, parity = 1 - step.target;
      if (pair < 0 || pair >= down_.count(step.target)) continue;
      T* target = band_row(pair, 2 * step.target);
      if (down_.has_lone(step) && pair == down_.length / 2) {
        for (int x = 0; x < 2 * half_; ++x) target[x] = lone(target[x], step.lone);
        continue;
      }
      Terms<T> terms;
      for (int k = 0; k < step.count; ++k) {
        terms.near[k] = band_row(down_.mirror(pair + lifter.before - k, parity), 2 * parity);
        terms.far[k] = band_row(down_.mirror(pair + lifter.after + k, parity), 2 * parity);
      }
      lifter.run(target, terms, 2 * half_ - spare_, step, lifter.sign);
    }
  }

  const TransformJob& job_;
  const Layer& layer_;
  const Direction direction_;
  const Axis down_, across_;
  const int pitch_, half_, spare_, steps_;  // a half row is `half_` long, and ends in `spare_` unused
  Lifter<T> lifters_[8];
  int lag_ = 0;
  BandMaps bands_[4][3];
  Scratch ring_;
};
