// The loops that look at neighbours: the mask's edges, the base's holes, and boxes. Part of all.h.

using Byte = unsigned char;

void find_edges_in(const EdgeJob& job, Span rows, u64* words) {
  static constexpr Byte kZeros[kEdgeTile] = {};
  const i64 height = job.samples.shape[2], width = job.samples.shape[3];
  const Byte kinds = Byte(job.kinds);
  for (i64 row = rows.start; row < rows.stop; ++row)
    for (i64 left = 0; left < width; left += kEdgeTile) {
      const Byte* own = reinterpret_cast<const Byte*>(job.samples.data) + row * width + left;
      const Byte* above = row % height % kEdgeTile ? own - width : kZeros;
      const int count = int(std::min<i64>(kEdgeTile, width - left));
      Byte down[1 + kEdgeTile], masked = 0, edges = 0, *__restrict out = job.edges + row * width + left;
      down[0] = 0;
      for (int x = 0; x < count; ++x)
        down[1 + x] = difference(own[x], above[x], kinds), masked += own[x] != 0;
      for (int x = 0; x < count; ++x) out[x] = difference(down[1 + x], down[x], kinds), edges += out[x] != 0;
      words[0] += masked, words[1] += edges;
    }
}

// Most rows of a tile have no edge, and are then a copy of the row above.
void sum_edges_in(const EdgeJob& job, Span tile_rows) {
  const i64 height = job.samples.shape[2], width = job.samples.shape[3], down = (height - 1) / kEdgeTile + 1;
  const Byte kinds = Byte(job.kinds);
  for (i64 tile_row = tile_rows.start; tile_row < tile_rows.stop; ++tile_row) {
    const i64 top = tile_row % down * kEdgeTile;
    for (i64 y = top; y < std::min(height, top + kEdgeTile); ++y) {
      Byte* __restrict row =
          reinterpret_cast<Byte*>(job.samples.data) + (tile_row / down * height + y) * width;
      for (i64 left = 0; left < width; left += kEdgeTile) {
        const i64 right = std::min(width, left + kEdgeTile);
        Byte any = 0;
        for (i64 x = left; x < right; ++x) any |= row[x];
        for (i64 x = left + 1; any && x < right; ++x) row[x] = sum(row[x], row[x - 1], kinds);
      }
      if (y > top)
        for (i64 x = 0; x < width; ++x) row[x] = sum(row[x], row[x - width], kinds);
    }
  }
}

// Calls visit(fine, coarse, y) for some rows of level `written`, which is `level` or the one above.
template <class Visit>
void for_each_row(const HoleJob& job, int level, int written, Span rows, const Visit& visit) {
  const int height = plane_of(job, 0, written).height;
  for (i64 row = rows.start; row < rows.stop; ++row)
    visit(plane_of(job, row / height, level), plane_of(job, row / height, level + 1), int(row % height));
}

void halve_rows(const HoleJob& job, int level, Span rows) {
  for_each_row(job, level, level + 1, rows, [](const Plane fine, const Plane coarse, int y) {
    for (int x = 0; x < coarse.width; ++x) halve_sample(fine, coarse, y, x);
  });
}

void fill_rows(const HoleJob& job, int level, Span rows) {
  for_each_row(job, level, level, rows, [&](const Plane fine, const Plane coarse, int y) {
    for (int x = 0; x < fine.width; ++x) fill_sample(job, fine, coarse, y, x);
  });
}

void reduce_rows(const BoxJob& shared, Span rows) {
  const BoxJob job = shared;  // which the stores then cannot change
  const i64 width = job.samples.shape[3];
  for (i64 row = rows.start; row < rows.stop; ++row) {
    const Box first = first_box(job, row);
    for (i64 x = 0; x < width; ++x) {
      const Box box = box_at(job, first, x);
      finish_box(job, box, row * width + x, total_of(job, box));
    }
  }
}
