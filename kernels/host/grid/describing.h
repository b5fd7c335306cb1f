// The loops that describe samples: the scan, the tally and the squared errors. Part of all.h.

void add_to_rim(Findings& found, i64 key) {
  auto& rim = found.rim;
  int place = 0;
  while (place < found.rim_size && rim[place] < key) ++place;
  if (place < found.rim_size && rim[place] == key) return;
  for (int n = found.rim_size++; n > place; --n) rim[n] = rim[n - 1];
  rim[place] = key;
  if (found.rim_size <= 2 * kRim) return;
  --found.rim_size;
  for (int n = kRim; n < 2 * kRim; ++n) rim[n] = rim[n + 1];
}

// The keys that cannot change the rim, because they lie between its lower and its upper half.
KeyRange inside_rim(const Findings& found) {
  return found.rim_size == 2 * kRim ? KeyRange{found.rim[kRim - 1], found.rim[kRim]} : KeyRange{1, 0};
}

void scan_span(const ScanJob& job, Span span, Findings& found) {
  const KeyFlip flip = flip_of(job.samples);
  Ends specials[ScanJob::kRing] = {};
  Ordinary dull{inside_rim(found), job.ordinary.fill};
  Run keys;
  i64 last =
      ~key_at(job.samples, span.start);  // areas of one value, as of NaN or a background, are looked at once
  for (i64 start = span.start; start < span.stop; start += kRun) {
    const int count = int(std::min<i64>(kRun, span.stop - start));
    load_keys(job.samples, start, count, keys);
    u64 bits = 0, news = 0;
    for (int n = 0; n < count; ++n) {
      bits |= u64(flip(keys[n]));
      news += !holds(dull, keys[n]) & (keys[n] != last);
    }
    found.bits |= bits;
    for (int n = 0; news && n < count; ++n) {
      if (holds(dull, keys[n]) | (keys[n] == last)) continue;
      last = keys[n];
      if (const auto range = range_of(job.ordinary, last); range != ScanJob::kRing) {
        specials[range].add(last);
      } else {
        add_to_rim(found, last);
        dull.within = inside_rim(found);
      }
    }
  }
  for (int range = 0; range < ScanJob::kRing; ++range)
    found.specials[2 * range] = specials[range].down, found.specials[2 * range + 1] = specials[range].up;
}

void merge_findings(const Findings& found, Findings& into) {
  into.bits |= found.bits;
  for (std::size_t n = 0; n < found.specials.size(); ++n)
    into.specials[n] = std::max(into.specials[n], found.specials[n]);
  for (int n = 0; n < found.rim_size; ++n) add_to_rim(into, found.rim[n]);
}

void report_findings(const ScanJob& job, const Findings& found, u64* words) {
  words[ScanJob::kBits] = found.bits;
  u64* ring_words = std::copy(found.specials.begin(), found.specials.end(), words + ScanJob::kEnds);
  for (int ring = 0; 2 * ring < found.rim_size; ++ring) {
    Ends ends{};
    ends.add(found.rim[ring]), ends.add(found.rim[found.rim_size - 1 - ring]);
    ring_words[2 * ring] = ends.down, ring_words[2 * ring + 1] = ends.up;
  }
  for (i64 n = 0; n < samples_in(job.probe); ++n) words[ScanJob::kProbe + n] = u64(key_at(job.probe, n));
}

void tally_span(const TallyJob& job, Span span, u64* words) {
  for_each_run(job.samples, span, [&](auto form, i64 start, int count) {
    const Ordinary ordinary = job.ordinary;
    const KeyFlip flip = flip_of(job.samples);
    const double unit = job.unit;
    Run keys;
    load_keys(job.samples, start, count, keys);
    u64 counted = 0, multiples = 0;
    for (int n = 0; n < count; ++n) {
      const u64 counts = holds(ordinary, keys[n]);
      counted += counts, multiples |= multiple_of(form, flip, keys[n], unit) & -counts;
    }
    words[0] += counted, words[1] |= multiples;
  });
}

void sum_errors_span(const ErrorJob& job, Span span, u64* words) {
  for_each_run(job.samples, span, [&](auto form, i64 start, int count) {
    const Ordinary ordinary = job.ordinary;
    const double unit = job.unit;
    Run keys, others;
    load_keys(job.samples, start, count, keys);
    load_keys(job.decoded, start, count, others);
    u64 high = 0, low = 0;
    for (int n = 0; n < count; ++n) {
      const u64 square = squared_error(form, keys[n], others[n], unit) & -u64(holds(ordinary, keys[n]));
      high += square >> 31, low += square & 0x7fffffff;
    }
    words[0] += high, words[1] += low;
  });
}
