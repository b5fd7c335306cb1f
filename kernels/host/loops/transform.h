// Runs a task with the transform and the arithmetic that it names.

// No transform: the top level's low band is the picture, or the reduced picture.
template <class T>
void copy_band(const Task& task, Direction direction) {
  const Rect& rect = task.rect;
  const int x0 = rect.x0 & ~15, count = rect.x1 - x0, pitch = round_up(count, 16);
  const Block scratch(10 * task.channels * pitch * sizeof(T));
  const SplitRow<T> row{scratch.data<T>(), scratch.data<T>() + task.channels * pitch, pitch};
  const auto strip = [&](int c) { return Strip<T>{row.odd + (task.channels + 8 * c) * pitch, pitch}; };
  const auto band = [&](int c) { return BandMaps(task, task.maps->layer->levels, kLL, c); };
  for (int y = rect.y0; y < rect.y1; ++y) {
    if (direction == kForward) load_row(task, y, x0, count, row);
    for (int c = 0; c < task.channels; ++c) {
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
    if (direction == kInverse) store_row(task, y, x0, row);
  }
}

template <class T>
void run_wavelet(const Task& task, Direction direction) {
  if (task.level == 0) return copy_band<T>(task, direction);
  const Layer& layer = *task.maps->layer;
  const Rect& r = task.rect;
  const int height = ceil_shift(layer.height, task.level - 1),
            width = ceil_shift(layer.width, task.level - 1);
  if (direction == kForward) {
    Wavelet<T>(task, kForward, Axis(r.y0, r.y1, height, layer, 1), Axis(r.x0, r.x1, width, layer, 1))
        .analyse();
  } else {  // strips are unpacked straight into the ring, so it starts where one does
    const Axis down(r.y0 / 2, ceil_shift(r.y1, 1), height, layer, 8);
    Wavelet<T>(task, kInverse, down, Axis(r.x0 / 2, ceil_shift(r.x1, 1), width, layer, 16)).synthesise();
  }
}

void run_wavelet(const Task& task, Direction direction) {
  if (task.arithmetic == Type::kInt16) return run_wavelet<std::int16_t>(task, direction);
  if (task.arithmetic == Type::kInt32) return run_wavelet<std::int32_t>(task, direction);
  run_wavelet<float>(task, direction);
}

void analyse(const Task& task) {
  const Layer& layer = *task.maps->layer;
  if (!layer.is_dct()) return run_wavelet(task, kForward);
  if (layer.levels == 3) return BlockDct<8>(task).analyse();
  BlockDct<16>(task).analyse();
}

void synthesise(const Task& task) {
  const Layer& layer = *task.maps->layer;
  if (!layer.is_dct()) return run_wavelet(task, kInverse);
  unrolled<5>([&](auto depth) {
    if (depth == layer.levels - task.level) BlockDct<1 << depth>(task).synthesise();
  });
}
