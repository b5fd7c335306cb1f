// Blocks to the strips of their bands, and back. A strip of a band is 8 rows, and so 2, 4 or 8 rows of
// blocks.

// One strip of each band, Blocks blocks wide. The DC band's comes from its own layer.
template <int Blocks>
class Strips {
 public:
  // `origin`, a multiple of 16, is the first column of blocks.
  Strips(const Coefficients& coefficients, int origin) : origin_(origin) {
    TransformJob job{};
    job.maps = coefficients.ac;
    for (int band = 1; coefficients.ac && band < kBands; ++band)
      maps_[band] = BandMaps(job, level_of(band), orientation_of(band), coefficients.channel);
  }

  // The coefficient (v, u) of a block. Those to its right in the same band, and then the next block's,
  // follow.
  GPC_INLINE std::int16_t* at(int block_row, int block_column, int v, int u) {
    const int most = v | u, side = most > 3 ? 4 : most > 1 ? 2 : 1;
    const int band = (most > 3 ? 6 : most > 1 ? 3 : 0) + 2 * (v / side) + u / side;
    return strip(band).row(block_row * side % 8 + v % side) + (block_column - origin_) * side + u % side;
  }

  // Fills the strips that start with this row of blocks, or if `all`, every strip that holds it. All calls
  // must name the same columns.
  void unpack(int block_row, int x0, int x1, int bands, bool all) {
    for (int band = 1; band < bands; ++band) {
      const int side = side_of(band), y = block_row * side, x = x0 * side & -16;
      if (!all && y % 8) continue;
      // Smooth or cut pictures have long runs of empty strips, and only the first needs its zeros written.
      const bool empty = is_empty(maps_[band], y & -8, x, x1 * side);
      if (std::exchange(holds_zeros_[band], empty) && empty) continue;
      unpack_strip(maps_[band], y & -8, x, x1 * side, strip(band).from(x - origin_ * side));
    }
  }

  // Adds to the maps the strips that end with this row of blocks, or if `all`, every strip that holds it.
  void pack(int block_row, int x1, bool all) {
    for (int band = 1; band < kBands; ++band) {
      const int side = side_of(band), y = block_row * side;
      const Strip<const std::int16_t> from{strip(band).data, strip(band).stride};
      if (all || (y + side) % 8 == 0) pack_strip(maps_[band], y & -8, origin_ * side, x1 * side, from);
    }
  }

 private:
  static_assert(Blocks % 16 == 0);

  static bool is_empty(const BandMaps& band, int y, int x0, int x1) {
    Word occupied = 0;
    band.for_chunks(y, x0, x1, [&](const ChunkMaps& maps, const Shape& shape, int block_row, int, int, int) {
      occupied |= maps.occupied & shape.row_slots[block_row];
    });
    return !occupied;
  }

  GPC_INLINE Strip<std::int16_t> strip(int band) {
    constexpr int kSidesBefore[kBands] = {0, 1, 2, 3, 4, 6, 8, 10, 14, 18};
    return {values_ + 8 * Blocks * kSidesBefore[band], Blocks * side_of(band)};
  }

  alignas(32) std::int16_t values_[8 * Blocks * 22];
  BandMaps maps_[kBands];
  bool holds_zeros_[kBands] = {};
  int origin_;
};

// Copies a row of the job's blocks to the strips (kForward) or from them.
template <Direction Way>
void regroup(const BlockJob& job, int row, Strips<kJobBlocks>& strips) {
  std::int16_t* const first = job.blocks + 64 * (std::ptrdiff_t{row} * job.columns + job.rect.x0);
  const int count = job.rect.width();
  unrolled<kBands>([&](auto band) {
    constexpr int kSide = side_of(band);
    std::int16_t* rows[kSide];
    for (int v = 0; v < kSide; ++v)
      rows[v] = band ? strips.at(row, job.rect.x0, row_of(band) + v, column_of(band))
                     : job.layers.dc_at(row, job.rect.x0);
    for (int block = 0; block < count; ++block) {
      for (int v = 0; v < kSide; ++v) {
        std::int16_t *in_block = first + 64 * block + 8 * (row_of(band) + v) + column_of(band),
                     *in_band = rows[v] + kSide * block;
        std::memcpy(Way == kForward ? in_band : in_block, Way == kForward ? in_block : in_band, 2 * kSide);
      }
    }
  });
}

// libjpeg-turbo's vector code adds pairs of columns in 16 bits, after a first pass that multiplies by up to
// 11363 / 2048. gpucodec/_pages/jpeg/coefficients.py has the same test.
bool in_range(const std::int16_t* blocks, int count, const Steps& steps) {
  constexpr std::uint32_t kLimit = 5900;
#if GPC_AVX2
  Ints largest = _mm256_setzero_si256();
  for (const std::int16_t* block = blocks; block < blocks + 64 * count; block += 64) {
    Ints sums = _mm256_setzero_si256();
    for (int i = 0; i < 64; i += 16) {
      const Ints size = _mm256_abs_epi16(load_ints(block + i)), step = load_ints(&steps[i]);
      const Ints overflows = _mm256_cmpgt_epi16(_mm256_mulhi_epu16(size, step), _mm256_setzero_si256());
      sums = _mm256_adds_epu16(sums, _mm256_or_si256(_mm256_mullo_epi16(size, step), overflows));
    }
    sums = _mm256_adds_epu16(sums, _mm256_permute4x64_epi64(sums, 0x4e));
    largest = _mm256_max_epu16(largest, _mm256_adds_epu16(sums, _mm256_shuffle_epi32(sums, 0x4e)));
  }
  const Ints excess = _mm256_subs_epu16(largest, shorts(kLimit));
  return _mm256_testz_si256(excess, excess);
#else
  for (const std::int16_t* block = blocks; block < blocks + 64 * count; block += 64) {
    std::uint32_t sums[4] = {};
    for (int i = 0; i < 64; i += 4)
      for (int u = 0; u < 4; ++u)
        sums[u] += std::min<std::uint32_t>(std::abs(block[i + u]) * steps[i + u], kLimit + 1);
    if (std::ranges::max(sums) > kLimit) return false;
  }
  return true;
#endif
}

bool split_blocks(const BlockJob& job) {
  const Rect& rect = job.rect;
  Strips<kJobBlocks> strips(job.layers, rect.x0);
  for (int row = rect.y0; row < rect.y1; ++row) {
    if (!in_range(job.blocks + 64 * (std::ptrdiff_t{row} * job.columns + rect.x0), rect.width(),
                  *job.layers.steps))
      return false;
    regroup<kForward>(job, row, strips);
    strips.pack(row, rect.x1, row + 1 == rect.y1);
  }
  return true;
}

void join_blocks(const BlockJob& job) {
  const Rect& rect = job.rect;
  Strips<kJobBlocks> strips(job.layers, rect.x0);
  for (int row = rect.y0; row < rect.y1; ++row) {
    strips.unpack(row, rect.x0, rect.x1, kBands, false);
    regroup<kInverse>(job, row, strips);
  }
}
