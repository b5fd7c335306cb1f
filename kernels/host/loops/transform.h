// Runs a job with the transform and the arithmetic that it names.

// No transform: the top level's low band is the picture, or the reduced picture.
template <class T>
void copy_band(const TransformJob& job, Direction direction) {
  const Rect& rect = job.rect;
  const int x0 = rect.x0 & ~15, count = rect.x1 - x0, pitch = round_up(count, 16);
  const Scratch scratch(10 * job.channels * pitch * sizeof(T));
  const SplitRow<T> row{scratch.data<T>(), scratch.data<T>() + job.channels * pitch, pitch};
  const auto strip = [&](int c) { return Strip<T>{row.odd + (job.channels + 8 * c) * pitch, pitch}; };
  const auto band = [&](int c) { return BandMaps(job, job.maps->layer->levels, kLL, c); };
  for (int y = rect.y0; y < rect.y1; ++y) {
    if (direction == kForward) load_rows(job, y, x0, count, row);
    for (int c = 0; c < job.channels; ++c) {
      T *line = strip(c).row(y % 8), *even = row.even + c * pitch, *odd = row.odd + c * pitch;
      if (direction == kForward) {
        for (int i = 0; i < count / 2; ++i) line[2 * i] = even[i], line[2 * i + 1] = odd[i];
        if (count & 1) line[count - 1] = even[count / 2];
        if (y % 8 == 7 || y + 1 == rect.y1)
          pack_strip<T>(band(c), y & ~7, x0, rect.x1, {strip(c).data, pitch});
      } else {
        if (y % 8 == 0 || y == rect.y0) unpack_strip(band(c), y & ~7, x0, rect.x1, strip(c));
        for (int i = 0; i < pitch / 2; ++i) even[i] = line[2 * i], odd[i] = line[2 * i + 1];
      }
    }
    if (direction == kInverse) store_rows(job, y, x0, row);
  }
}

template <class T>
void run_steps(const TransformJob& job, Direction direction) {
  const Layer& layer = *job.maps->layer;
  const Rect& r = job.rect;
  const int height = ceil_shift(layer.height, job.level - 1), width = ceil_shift(layer.width, job.level - 1);
  if (direction == kForward) {
    Wavelet<T>(job, kForward, Axis(r.y0, r.y1, height, layer, 1), Axis(r.x0, r.x1, width, layer, 1))
        .analyse();
  } else {  // strips are unpacked straight into the ring, so it starts where one does
    const Axis down(r.y0 / 2, ceil_shift(r.y1, 1), height, layer, 8);
    Wavelet<T>(job, kInverse, down, Axis(r.x0 / 2, ceil_shift(r.x1, 1), width, layer, 16)).synthesise();
  }
}

void run_wavelet(const TransformJob& job, Direction direction) {
  if (job.arithmetic == Type::kFloat)
    return job.level ? run_chain<LossySteps>(job, direction) : copy_band<float>(job, direction);
  if (job.arithmetic == Type::kInt32)
    return job.level ? run_steps<std::int32_t>(job, direction) : copy_band<std::int32_t>(job, direction);
  if (job.level == 0) return copy_band<std::int16_t>(job, direction);
  ShortSteps::describe(*job.maps->layer->transform) ? run_chain<ShortSteps>(job, direction)
                                                    : run_steps<std::int16_t>(job, direction);
}

void analyse(const TransformJob& job) {
  const Layer& layer = *job.maps->layer;
  if (!layer.is_dct()) return run_wavelet(job, kForward);
  if (layer.levels == 3) return BlockDct<8>(job).analyse();
  BlockDct<16>(job).analyse();
}

void synthesise(const TransformJob& job) {
  const Layer& layer = *job.maps->layer;
  if (!layer.is_dct()) return run_wavelet(job, kInverse);
  unrolled<5>([&](auto depth) {
    if (depth == layer.levels - job.level) BlockDct<1 << depth>(job).synthesise();
  });
}
