// libjpeg's upsampling of one row. `close` is the row of samples that holds the pixels, and `distant` the
// next nearest. The smooth loops round their counts up, so that the compiler's vector code has no remainder
// to do.

constexpr int kRowUnit = 32;

// Each pixel is 3/4 of the nearer sample and 1/4 of the further, along both axes. The biases are in 16ths.
void interpolate_across(const std::uint8_t* __restrict close, const std::uint8_t* __restrict distant,
                        int count, int left_bias, int right_bias, std::uint8_t* __restrict to) {
  count = round_up(count, kRowUnit);
  std::uint16_t sums[kJobWidth / 2 + 2 * kRowUnit];
  for (int x = 0; x < count + kRowUnit; ++x)
    sums[x] = static_cast<std::uint16_t>(3 * close[x - 1] + distant[x - 1]);
  for (int x = 0; x < count; ++x) {
    const auto left = static_cast<std::uint16_t>(3 * sums[x + 1] + sums[x] + left_bias);
    const auto right = static_cast<std::uint16_t>(3 * sums[x + 1] + sums[x + 2] + right_bias);
    store(to + 2 * x, static_cast<std::uint16_t>(left >> 4 | (right << 4 & 0xff00)));
  }
}

// The same down the columns only. The bias is in quarters.
void interpolate_down(const std::uint8_t* __restrict close, const std::uint8_t* __restrict distant, int count,
                      int bias, std::uint8_t* __restrict to) {
  for (int x = 0; x < round_up(count, kRowUnit); ++x)
    to[x] = static_cast<std::uint8_t>(static_cast<std::uint16_t>(3 * close[x] + distant[x] + bias) >> 2);
}

template <int Times>
void repeat_across(const std::uint8_t* __restrict from, int count, std::uint8_t* __restrict to) {
  for (int x = 0; x < count; ++x)
    for (int copy = 0; copy < Times; ++copy) to[Times * x + copy] = from[x];
}
