// From maps to pixels a row of blocks at a time, so that nothing between them leaves the cache.

// The rows of one component at the size of the pixels, made as they are asked for, from the top down.
class ComponentRows {
 public:
  ComponentRows(const Plane& plane, const Coefficients& coefficients, Rect pixels)
      : plane_(plane),
        coefficients_(coefficients),
        pixels_(pixels),
        blocks_(plane.blocks_for(pixels)),
        side_(8 >> plane.level),
        next_block_row_(blocks_.y0),
        strips_(coefficients, blocks_.x0 & -16) {}

  // Gives a row from the job's first column on. It is valid until the next call.
  const std::uint8_t* row(int y) {
    const int down = plane_.down, across = plane_.across;
    if (down == 1 && across == 1) return samples(y, pixels_.x0);
    const int first = pixels_.x0 / across, count = ceil_div(pixels_.x1, across) - first;
    const std::uint8_t* close = samples(y / down, first);
    if (plane_.smooth) {
      const std::uint8_t* distant = down == 1 ? close : samples(y / 2 + (y % 2 ? 1 : -1), first);
      if (across == 1)
        interpolate_down(close, distant, count, 1 + y % 2, upsampled_);
      else
        interpolate_across(close, distant, count, down == 1 ? 4 : 8, down == 1 ? 8 : 7, upsampled_);
    } else if (across == 1) {
      return close;
    } else {
      (across == 2   ? repeat_across<2>
       : across == 3 ? repeat_across<3>
                     : repeat_across<4>)(close, count, upsampled_);
    }
    return upsampled_ + pixels_.x0 % across;
  }

 private:
  // The ring holds two rows of blocks. A row has room for the loops' excess, and for one sample before it.
  static constexpr int kRingRows = 16, kMargin = 32, kStride = kMargin + kJobWidth + 8 * 20;

  // Rows beyond the component's edges repeat its first and last.
  const std::uint8_t* samples(int y, int x) {
    y = std::clamp(y, 0, plane_.height - 1);
    while (next_block_row_ * side_ <= y) invert_blocks(next_block_row_++);
    return ring_[y % kRingRows] + kMargin + (x - (blocks_.x0 & -4) * side_);
  }

  void invert_blocks(int row) {
    const int x0 = blocks_.x0 & -4, bands = kBands - 3 * plane_.level;
    strips_.unpack(row, x0, blocks_.x1, bands, row == blocks_.y0);
    std::copy_n(coefficients_.dc_at(row, blocks_.x0), blocks_.width(), strips_.at(row, blocks_.x0, 0, 0));
    std::uint8_t* const to = ring_[row * side_ % kRingRows] + kMargin;
    constexpr void (*kInverses[])(const BlockRow&) = {inverse_dct<8>, inverse_dct<4>, inverse_dct<2>,
                                                      inverse_dct<1>};
    kInverses[plane_.level]({strips_, *coefficients_.steps, row, x0, blocks_.x1, to, kStride});
    if (!plane_.smooth || plane_.across == 1) return;
    // So do the columns. Where these two are not at an edge, no pixel depends on them.
    const int end = std::min(plane_.width, blocks_.x1 * side_) - x0 * side_;
    for (std::uint8_t* line = to; line < to + side_ * kStride; line += kStride)
      line[-1] = line[0], line[end] = line[end - 1];
  }

  const Plane plane_;
  const Coefficients coefficients_;
  const Rect pixels_, blocks_;
  const int side_;
  int next_block_row_;
  PixelStrips strips_;
  alignas(32) std::uint8_t ring_[kRingRows + 1][kStride];
  alignas(32) std::uint8_t upsampled_[kJobWidth + 4 * kRowUnit];
};

void make_pixels(const PixelJob& job) {
  static_assert(std::is_trivially_destructible_v<ComponentRows>);
  const std::size_t count = job.planes.size();
  const Scratch memory(count * sizeof(ComponentRows));  // too much for a small thread's stack
  ComponentRows* const components = memory.data<ComponentRows>();
  for (std::size_t c = 0; c < count; ++c)
    new (components + c) ComponentRows(job.planes[c], job.coefficients[c], job.rect);
  const Samples& out = *job.out;
  for (int y = job.rect.y0; y < job.rect.y1; ++y) {
    RowsIn rows{};
    for (std::size_t c = 0; c < count; ++c) rows[c] = components[c].row(y);
    auto* const to = reinterpret_cast<std::uint8_t*>(out.at(out.first_picture, 0, y, job.rect.x0));
    write_row(job.colour_space, rows, job.rect.width(), {to, out.strides[1], out.strides[3]});
  }
}
