// The block DCT of UFERS, regrouped into subbands, in the order of gpucodec/_backends/numpy/dct.py.
// The unit of work is a cell: 16 columns of 8 or 16 rows, which is a whole number of blocks.

template <int N>
GPC_INLINE void butterflies(Floats* x, const float* factors) {
  if constexpr (N > 1) {
    constexpr int kHalf = N / 2;
    Floats even[kHalf], odd[kHalf];
    for (int i = 0; i < kHalf; ++i) {
      even[i] = x[i] + x[N - 1 - i];
      odd[i] = (x[i] - x[N - 1 - i]) * factors[kHalf - 1 + i];
    }
    butterflies<kHalf>(even, factors);
    butterflies<kHalf>(odd, factors);
    for (int k = 0; k < kHalf; ++k) x[2 * k] = even[k];
    for (int k = 0; k + 1 < kHalf; ++k) x[2 * k + 1] = odd[k] + odd[k + 1];
    x[N - 1] = odd[kHalf - 1];
  }
}

template <int N>
GPC_INLINE void transposed_butterflies(Floats* x, const float* factors) {
  if constexpr (N > 1) {
    constexpr int kHalf = N / 2;
    Floats even[kHalf], odd[kHalf];
    for (int k = 0; k < kHalf; ++k) even[k] = x[2 * k];
    odd[0] = x[1];
    for (int k = 1; k < kHalf; ++k) odd[k] = x[2 * k - 1] + x[2 * k + 1];
    transposed_butterflies<kHalf>(even, factors);
    transposed_butterflies<kHalf>(odd, factors);
    for (int i = 0; i < kHalf; ++i) {
      const Floats scaled = odd[i] * factors[kHalf - 1 + i];
      x[i] = even[i] + scaled;
      x[N - 1 - i] = even[i] - scaled;
    }
  }
}

// Transforms Count values as runs of N.
template <int N, int Count, Direction Way>
GPC_INLINE void dct_runs(Floats* x, const float* factors) {
  for (int first = 0; first < Count; first += N) {
    if constexpr (Way == kForward) butterflies<N>(x + first, factors);
    x[first] = x[first] * factors[0];
    if constexpr (Way == kInverse) transposed_butterflies<N>(x + first, factors);
  }
}

// N is the side of a block in `fine`: the transform's own, or less in a reduced picture.
template <int N>
class BlockDct {
 public:
  explicit BlockDct(const TransformJob& job)
      : task_(job),
        layer_(*job.maps->layer),
        x0_(job.rect.x0 & -(16 * N)),
        width_(round_up(job.rect.x1 - x0_, 16 * N)),
        pitch_(width_ / 2 + 16),
        row_stride_(2 * pitch_ * job.channels) {
    std::size_t size = kRows * row_stride_;
    for (int band = 0; band < kBands; ++band) {
      starts_[band] = size;
      size += 8 * job.channels * strip_width(band);
      for (int c = 0; c < job.channels; ++c)
        bands_[band][c] = BandMaps(job, layer_.levels - (band - 1) / 3, orientation(band), c);
    }
    scratch_ = Scratch(size * sizeof(float));
  }

  void analyse() {
    const Rect& rect = task_.rect;
    for (int y = rect.y0; y < rect.y1; y += N) {
      for (int row = 0; row < N; ++row) load_padded(y + row, split(row));
      for (int c = 0; c < task_.channels; ++c) {
        const Cursor cursor = cursor_at(y, c);
        for (int x = 0; x < rect.width(); x += 16) forward_cell(split(0).from(x), c, cursor, x);
        for (int band = 0; band < kBands; ++band) {
          const int end = (y / N + 1) * side(band);
          if (end % 8 && y + N < rect.y1) continue;
          const Strip<float> full = strip(band, c);
          pack_strip<float>(bands_[band][c], (end - 1) & ~7, x0_ / N * side(band), rect.x1 / N * side(band),
                            {full.data, full.stride});
        }
      }
    }
  }

  void synthesise() {
    const Rect& rect = task_.rect;
    const int first_row = rect.y0 & -kRows, first = (rect.x0 & ~15) - x0_, end = round_up(rect.x1, 16);
    for (int y = first_row; y < rect.y1; y += kRows) {
      for (int c = 0; c < task_.channels; ++c) {
        for (int band = 0; band < kBands; ++band) {
          const int top = y / N * side(band), left = ((x0_ + first) / N * side(band)) & ~15;
          if (top % 8 == 0 || y == first_row)
            unpack_strip(bands_[band][c], top & ~7, left, end / N * side(band),
                         strip(band, c).from(left - x0_ / N * side(band)));
        }
        const Cursor cursor = cursor_at(y, c);
        for (int x = first; x0_ + x < end; x += 16) inverse_cell(split(0).from(x), c, cursor, x);
      }
      for (int row = std::max(y, rect.y0); row < std::min(y + kRows, rect.y1); ++row)
        store_rows(task_, row, x0_, split(row - y));
    }
  }

 private:
  static constexpr int kRows = N < 8 ? 8 : N;
  // Band 0 is the DC; then come HL, LH and HH of each side from 1 to N / 2.
  static constexpr int kBands = 1 + 3 * std::countr_zero(unsigned{N});
  static constexpr int side(int band) { return 1 << (band - 1) / 3; }
  static constexpr int orientation(int band) { return band ? 1 + (band - 1) % 3 : kLL; }

  using Cursor = std::array<float*, kBands>;  // each band's rows for the current row of cells
  struct alignas(32) Cell {
    float at[kRows][16];
  };

  int strip_width(int band) const { return width_ / N * side(band) + 16; }
  Strip<float> strip(int band, int channel) const {
    return {scratch_.data<float>() + starts_[band] + 8 * channel * strip_width(band), strip_width(band)};
  }
  Cursor cursor_at(int y, int channel) const {
    Cursor cursor;
    for (int band = 0; band < kBands; ++band) cursor[band] = strip(band, channel).row(y / N * side(band) % 8);
    return cursor;
  }
  SplitRow<float> split(int row) const {
    float* even = scratch_.data<float>() + row * row_stride_;
    return {even, even + row_stride_ / 2, pitch_};
  }

  // The last row and column are repeated to fill the blocks.
  void load_padded(int y, SplitRow<float> row) const {
    const int count = std::min(task_.rect.x1, layer_.width) - x0_;
    load_rows(task_, std::min(y, layer_.height - 1), x0_, count, row);
    for (int x = count; x % 16; ++x)
      for (int c = 0; c < task_.channels; ++c)
        row.from(x).even[c * pitch_] = row.from(count - 1).even[c * pitch_];
  }

  // Moves each block's group of each band between the cell at column x and the strips.
  template <Direction Way>
  GPC_INLINE void regroup(Cell& cell, const Cursor& cursor, int x) const {
    unrolled<kBands>([&](auto band) {
      constexpr int kSide = side(band), kV = orientation(band) / 2 * kSide,
                    kU = orientation(band) % 2 * kSide;
      float* rows = cursor[band] + x / N * kSide;
      for (int row = 0; row < kRows / N * kSide; ++row, rows += strip_width(band)) {
        for (int block = 0; block < 16 / N; ++block) {
          float* in_cell = &cell.at[row / kSide * N + kV + row % kSide][block * N + kU];
          if constexpr (kSide == 8 && Way == kForward)
            store_floats(rows, load_floats(in_cell));
          else if constexpr (kSide == 8)
            store_floats(in_cell, load_floats(rows));
          else if constexpr (Way == kForward)
            std::memcpy(rows + block * kSide, in_cell, kSide * sizeof(float));
          else
            std::memcpy(in_cell, rows + block * kSide, kSide * sizeof(float));
        }
      }
    });
  }

  void forward_cell(SplitRow<float> pixels, int channel, const Cursor& cursor, int x) const {
    const float* factors = kDctFactors.data();
    alignas(32) float across[16][kRows];  // [horizontal frequency][row]
    for (int row = 0; row < kRows; row += 8) {
      Floats columns[16];
      load_transposed(pixels.even + channel * pitch_ + row * row_stride_, row_stride_, columns, 2);
      load_transposed(pixels.odd + channel * pitch_ + row * row_stride_, row_stride_, columns + 1, 2);
      dct_runs<N, 16, kForward>(columns, factors);
      for (int u = 0; u < 16; ++u) store_floats(&across[u][row], columns[u]);
    }
    Cell cell;
    for (int u = 0; u < 16; u += 8) {
      Floats rows[kRows];
      for (int row = 0; row < kRows; row += 8) load_transposed(&across[u][row], kRows, rows + row, 1);
      dct_runs<N, kRows, kForward>(rows, factors);
      for (int v = 0; v < kRows; ++v) store_floats(&cell.at[v][u], rows[v]);
    }
    regroup<kForward>(cell, cursor, x);
  }

  void inverse_cell(SplitRow<float> pixels, int channel, const Cursor& cursor, int x) const {
    const float* factors = kDctFactors.data();
    Cell cell;
    regroup<kInverse>(cell, cursor, x);
    for (int u = 8; u >= 0; u -= 8) {
      Floats rows[kRows];
      for (int v = 0; v < kRows; ++v) rows[v] = load_floats(&cell.at[v][u]);
      dct_runs<N, kRows, kInverse>(rows, factors);
      for (int row = 0; row < kRows; ++row) store_floats(&cell.at[row][u], rows[row]);
    }
    alignas(32) float across[16][kRows];  // [column][row]
    for (int row = 0; row < kRows; row += 8) {
      Floats columns[16];
      for (int u = 0; u < 16; u += 8) load_transposed(&cell.at[row][u], 16, columns + u, 1);
      dct_runs<N, 16, kInverse>(columns, factors);
      for (int column = 0; column < 16; ++column) store_floats(&across[column][row], columns[column]);
    }
    for (int row = 0; row < kRows; row += 8) {
      for (int parity = 0; parity < 2; ++parity) {
        Floats rows[8];
        load_transposed(&across[parity][row], 2 * kRows, rows, 1);
        float* to = (parity ? pixels.odd : pixels.even) + channel * pitch_ + row * row_stride_;
        for (int i = 0; i < 8; ++i) store_floats(to + i * row_stride_, rows[i]);
      }
    }
  }

  const TransformJob& task_;
  const Layer& layer_;
  const int x0_, width_, pitch_, row_stride_;
  std::size_t starts_[kBands];
  BandMaps bands_[kBands][3];
  Scratch scratch_;
};
