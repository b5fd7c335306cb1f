// The split of float32 samples in their own width, for the grids that most of them get. Part of all.h.
//
// If the step is a power of two, float32 arithmetic is exact at every stage. So this gives the layers of
// `split_span`, with twice the lanes and without its conversions.

// Turns a float's bits into its key.
GRID_FUNCTION int flipped(int bits) { return bits ^ (bits >> 31 & 0x7fffffff); }

// To nearest, with ties to even. From 2^23 on, every float is whole.
GRID_FUNCTION int rounded(float value) {
  const float anchor = std::fabs(value) < 0x1p23f ? std::copysign(0x1p23f, value) : 0;
  return int((value + anchor) - anchor);
}

bool all_ordinary(const Ordinary& keys, const int* bits, int count) {
  const int least = int(keys.within.least), greatest = int(keys.within.greatest);
  const int least_fill = int(keys.fill.least), greatest_fill = int(keys.fill.greatest);
  int special = 0;
  for (int n = 0; n < count; ++n) {
    const int key = flipped(bits[n]);
    special |= (key < least) | (key > greatest) | ((key >= least_fill) & (key <= greatest_fill));
  }
  return !special;
}

void store_ints(const Layer& layer, i64 start, int count, const int* values) {
  if (layer.bytes == 4)
    std::copy_n(values, count, reinterpret_cast<int*>(layer.data) + start);
  else
    for (int n = 0; n < count; ++n) reinterpret_cast<short*>(layer.data)[start + n] = short(values[n]);
}

bool splits_as_singles(const SplitJob& job) {
  const auto& floats = job.grid.floats;
  if (form_of(job.samples) != kSingle || !job.samples.dense || !job.layers.base.data) return false;
  // From this step on, every denormal has the index 0, whether or not the processor takes it for zero.
  const bool scales_exactly =
      bits_of(floats.step) << 12 == 0 && floats.step >= 0x1p-124 && floats.step <= 0x1p124;
  return scales_exactly && floats.bound == 0 && job.grid.fine_bits == 0 &&
         std::max(-floats.low, floats.high) <= 0x1p30 * floats.step;
}

// Splits a run, unless it holds a special value. `magnitudes` gets the OR of each limb's.
bool split_singles(const SplitJob& job, i64 start, int count, u64* magnitudes) {
  const int* bits = reinterpret_cast<const int*>(job.samples.data) + start;
  if (!all_ordinary(job.ordinary, bits, count)) return false;
  const auto& floats = job.grid.floats;
  const float step = float(floats.step), scale = 1 / step;
  const int lowest = int(key_of(kSingle, floats.low)), highest = int(key_of(kSingle, floats.high));
  const int pivot = int(job.grid.pivot), shift = int(job.grid.shift);
  int base[kRun], limbs[2][kRun], low_bits = 0, high_bits = 0;
  for (int n = 0; n < count; ++n) {
    const int index = rounded(std::bit_cast<float>(bits[n]) * scale);
    const int rebuilt = clamped(flipped(std::bit_cast<int>(float(index) * step)), lowest, highest);
    const int correction = (flipped(bits[n]) >> shift) - (rebuilt >> shift);
    const int low = correction << (32 - kLimbBits) >> (32 - kLimbBits),
              high = (correction - low) >> kLimbBits;
    base[n] = index - pivot, limbs[0][n] = low, limbs[1][n] = high;
    low_bits |= low < 0 ? -low : low, high_bits |= high < 0 ? -high : high;
  }
  const Layers& layers = job.layers;
  if (layers.mask.data) std::fill_n(layers.mask.data + start, count, 0);
  store_ints(layers.base, start, count, base);
  if (!layers.correction[0].data) return true;
  magnitudes[0] |= u64(low_bits), magnitudes[1] |= u64(high_bits);
  if (low_bits) store_ints(layers.correction[0], start, count, limbs[0]);
  if (high_bits) store_ints(layers.correction[1], start, count, limbs[1]);
  return true;
}
