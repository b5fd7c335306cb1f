// The loops that split samples into their layers, and that join layers. Part of all.h.

// Stores integers of `width` bits as limbs, and spoils them. With `magnitudes`, which gets the OR of each
// limb's, a run of zeros is not stored.
void store_limbs(std::span<const Layer> limbs, i64 start, int count, i64* values, int width,
                 u64* magnitudes) {
  for (std::size_t place = 0; place < limbs.size() && limbs[place].data; ++place) {
    Run limb;
    u64 bits = 0;
    for (int n = 0; n < count; ++n) {
      limb[n] = take_limb(values[n], width);
      bits |= u64(limb[n] < 0 ? -limb[n] : limb[n]);
    }
    if (magnitudes) magnitudes[place] |= bits;
    if (bits || !magnitudes) store(limbs[place], start, count, limb);
  }
}

void load_limbs(std::span<const Layer> limbs, i64 start, int count, i64* values) {
  load(limbs[0], start, count, values);
  for (int place = 1; place < int(limbs.size()); ++place) {
    if (!limbs[place].data) continue;
    Run limb;
    load(limbs[place], start, count, limb);
    for (int n = 0; n < count; ++n) values[n] = with_limb(values[n], limb[n], place);
  }
}

void split_span(const SplitJob& job, Span span, u64* words) {
  const Layers& layers = job.layers;
  const bool as_singles = splits_as_singles(job);
  for_each_run(job.samples, span, [&](auto form, i64 start, int count) {
    if (as_singles && split_singles(job, start, count, words)) return;
    const Grid grid = job.grid;
    const Ordinary ordinary = job.ordinary;
    Run keys, places, base, fine, correction;
    load_keys(job.samples, start, count, keys);
    i64 specials = 0;
    for (int n = 0; n < count; ++n) specials += places[n] = !holds(ordinary, keys[n]);
    for (int n = 0; specials && grid.special_count > 1 && n < count; ++n)
      if (places[n]) places[n] = place_of(grid, keys[n]);
    store(layers.mask, start, count, places);

    const i64 present = layers.base.data ? -1 : 0;
    for (int n = 0; n < count; ++n) {
      const Parts parts = parts_of(form, grid, keys[n]);
      const i64 kept = places[n] ? 0 : present;
      base[n] = parts.base & kept, fine[n] = parts.fine & kept;
    }
    store(layers.base, start, count, base);

    if constexpr (form >= kHalf) {
      const bool exact = grid.floats.bound == 0;
      i64 beyond = 0;
      if (layers.correction[0].data && !exact)
        for (int n = 0; n < count; ++n)
          beyond += correction[n] = (places[n] == 0) & beyond_bound(form, grid, keys[n], {base[n], fine[n]});
      if (layers.correction[0].data && (exact || beyond)) {
        if (exact) std::fill_n(correction, count, 1);
        for (int n = 0; n < count; ++n)
          correction[n] =
              -correction[n] & exact_correction(form, grid, keys[n], {base[n], fine[n]}, places[n]);
        store_limbs(layers.correction, start, count, correction, float_width(form), words);
      }
    }
    store_limbs(layers.fine, start, count, fine, 64, nullptr);
  });
}

void join_span(const JoinJob& job, Span span) {
  const Layers& layers = job.layers;
  for_each_run(job.samples, span, [&](auto form, i64 start, int count) {
    const Grid grid = job.grid;
    Run keys, places, base, limbs;
    load(layers.base, start, count, base);
    if (form >= kHalf && layers.base.bytes == 8) {
      for (int n = 0; n < count; ++n) keys[n] = from_mean(form, grid, real_of(u64(base[n])));
    } else {
      load_limbs(layers.fine, start, count, limbs);
      for (int n = 0; n < count; ++n) keys[n] = from_parts(form, grid, {base[n], limbs[n]});
    }
    load(layers.mask, start, count, places);
    for (i64 place = 1; place <= grid.special_count; ++place) {
      const i64 special = grid.specials[place - 1];
      for (int n = 0; n < count; ++n) keys[n] = places[n] == place ? special : keys[n];
    }
    if (form >= kHalf && job.corrected) {
      load_limbs(layers.correction, start, count, limbs);
      for (int n = 0; n < count; ++n) keys[n] = corrected(form, grid, keys[n], limbs[n]);
    }
    if (grid.fill.least <= grid.fill.greatest)
      for (int n = 0; n < count; ++n) keys[n] = places[n] ? keys[n] : without_fill(grid, keys[n]);
    store_keys(job.samples, start, count, keys);
  });
}
