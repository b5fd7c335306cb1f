#include "resize.h"

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <cstring>
#include <optional>
#include <string_view>
#include <utility>

#include "kernels.h"

#ifdef GPC_X86
#include <immintrin.h>
#ifdef _MSC_VER
#define GPC_WITH_AVX2
#else
#define GPC_WITH_AVX2 __attribute__((target("avx2")))
#endif
#endif

namespace gpc {
namespace {

constexpr double kLeastStep = 1.5, kLeastDeepStep = 2;
constexpr int kOne = 1 << kWeightBits, kRowsPerJob = 256;

// An axis's table. Mirrored, it gives the result from its last sample to its first.
struct Table {
  Table(const ResizeAxis& axis, bool mirrored)
      : taps(axis.taps()), length(axis.length), entries(axis.table_size()) {
    axis.write_table(entries.data());
    for (int i = 0; mirrored && i < length / 2; ++i)
      std::swap_ranges(&entries[index(i)], &entries[index(i + 1)], &entries[index(length - 1 - i)]);
  }
  std::size_t index(int i) const { return std::size_t{1} * i * (1 + taps); }
  int first(int i) const { return entries[index(i)]; }
  const std::int32_t* weights(int i) const { return entries.data() + index(i) + 1; }

  int taps, length;
  std::vector<std::int32_t> entries;
};

// A GPU reads and writes float32 denormals as zeros, so every back end does.
template <class S>
S flushed(S value) {
  if constexpr (std::is_same_v<S, float>) return std::abs(value) < FLT_MIN ? 0 : value;
  return value;
}

// One sample of the result, from source samples that are `stride` bytes apart.
template <class S>
GPC_INLINE S filtered(const char* from, std::ptrdiff_t stride, const std::int32_t* weights, int taps) {
  const auto sample = [&](int tap) { return *reinterpret_cast<const S*>(from + tap * stride); };
  if constexpr (std::is_floating_point_v<S>) {
    double sum = 0;
    for (int tap = 0; tap < taps; ++tap)
      if (weights[tap]) sum += static_cast<double>(flushed(sample(tap))) * (weights[tap] * (1.0 / kOne));
    return flushed(static_cast<S>(sum));
  } else {
    std::int32_t sum = kOne / 2;
    for (int tap = 0; tap < taps; ++tap) sum += sample(tap) * weights[tap];
    return static_cast<S>(sum >> kWeightBits);
  }
}

#ifdef GPC_X86
GPC_WITH_AVX2 inline __m256i to_bytes(const __m256i (&sums)[4]) {
  __m256i whole[4];
  for (int k = 0; k < 4; ++k) whole[k] = _mm256_srai_epi32(sums[k], kWeightBits);
  return _mm256_packus_epi16(_mm256_packs_epi32(whole[0], whole[1]), _mm256_packs_epi32(whole[2], whole[3]));
}

// Down the columns of at least 32 bytes, two rows at a time.
GPC_WITH_AVX2 void filter_bytes_down(const char* from, std::ptrdiff_t stride, const std::int32_t* weights,
                                     int taps, int count, std::uint8_t* to) {
  while (!weights[taps - 1]) --taps;
  const __m256i zero = _mm256_setzero_si256(), half = _mm256_set1_epi32(kOne / 2);
  for (int next = 0; next < count; next += 32) {
    const int x = std::min(next, count - 32);
    __m256i sums[4] = {half, half, half, half};
    for (int tap = 0; tap < taps; tap += 2) {
      const int second = std::min(tap + 1, taps - 1);
      const __m256i pair = _mm256_set1_epi32(weights[tap] | (second > tap ? weights[second] << 16 : 0));
      const __m256i a = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from + tap * stride + x));
      const __m256i b = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from + second * stride + x));
      const __m256i mixed[] = {_mm256_unpacklo_epi8(a, b), _mm256_unpackhi_epi8(a, b)};
      for (int k = 0; k < 2; ++k) {
        sums[2 * k] =
            _mm256_add_epi32(sums[2 * k], _mm256_madd_epi16(_mm256_unpacklo_epi8(mixed[k], zero), pair));
        sums[2 * k + 1] =
            _mm256_add_epi32(sums[2 * k + 1], _mm256_madd_epi16(_mm256_unpackhi_epi8(mixed[k], zero), pair));
      }
    }
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(to + x), to_bytes(sums));
  }
}

// Along a row of bytes. A lane makes four results: one shuffle brings each of them a pair of its taps.
class ByteRowFilter {
 public:
  explicit ByteRowFilter(const Table& table)
      : pairs_((table.taps + 1) / 2), lanes_(round_up(table.length, 32) / 4) {
    starts_.resize(lanes_), vectors_.resize(std::size_t{8} * lanes_ * (1 + pairs_));
    for (int lane = 0; lane < lanes_ && usable_; ++lane) {
      // Packing takes the low lanes of four vectors, and then their high lanes.
      const int first = lane / 8 * 32 + lane % 8 / 2 * 4 + lane % 2 * 16;
      const auto result = [&](int k) { return std::min(first + k, table.length - 1); };
      starts_[lane] = std::min(table.first(result(0)), table.first(result(3)));
      std::int16_t* to = &vectors_[std::size_t{16} * (lane / 2) * (1 + pairs_) + lane % 2 * 8];
      for (int k = 0; k < 4; ++k) {
        const int offset = table.first(result(k)) - starts_[lane];
        usable_ &= offset < 15;
        for (int half = 0; half < 2; ++half)
          to[2 * k + half] = static_cast<std::int16_t>(0x8000 | (offset + half));
        for (int tap = 0; tap < table.taps; ++tap)
          to[16 * (1 + tap / 2) + 2 * k + tap % 2] = static_cast<std::int16_t>(table.weights(result(k))[tap]);
      }
    }
  }

  // False if four neighbouring results start too far apart for one shuffle.
  bool usable() const { return usable_; }

  // Reads up to 16 bytes beyond the row, and writes up to a multiple of 32.
  void run(const std::uint8_t* from, std::uint8_t* to) const {
    pairs_ == 1 ? run<1>(from, to) : pairs_ == 2 ? run<2>(from, to) : run<0>(from, to);
  }

 private:
  template <int Pairs>
  GPC_WITH_AVX2 void run(const std::uint8_t* from, std::uint8_t* to) const {
    const int pairs = Pairs ? Pairs : pairs_;
    const auto* vector = reinterpret_cast<const __m256i*>(vectors_.data());
    for (const int *start = starts_.data(), *end = start + lanes_; start < end; to += 32) {
      __m256i sums[4];
      for (int k = 0; k < 4; ++k, start += 2) {
        const __m256i shuffle = _mm256_loadu_si256(vector++);
        sums[k] = _mm256_set1_epi32(kOne / 2);
        for (int pair = 0; pair < pairs; ++pair) {
          const __m256i bytes =
              _mm256_loadu2_m128i(reinterpret_cast<const __m128i*>(from + start[1] + 2 * pair),
                                  reinterpret_cast<const __m128i*>(from + start[0] + 2 * pair));
          sums[k] = _mm256_add_epi32(
              sums[k], _mm256_madd_epi16(_mm256_shuffle_epi8(bytes, shuffle), _mm256_loadu_si256(vector++)));
        }
      }
      _mm256_storeu_si256(reinterpret_cast<__m256i*>(to), to_bytes(sums));
    }
  }

  int pairs_, lanes_;
  bool usable_ = true;
  std::vector<int> starts_;
  std::vector<std::int16_t> vectors_;  // for each two lanes: the shuffle, and the weights of each pair
};
#endif

template <class Item, class Value>
void store_each(char* to, std::ptrdiff_t stride, int count, const Value& value) {
  for (int x = 0; x < count; ++x) *reinterpret_cast<Item*>(to + x * stride) = value(x);
}

template <class Item>
void store_looked_up(const ResizeJob& job, int channel, const std::uint8_t* row, char* to) {
  const Item* values = reinterpret_cast<const Item*>(job.lookup) + 256 * channel;
  store_each<Item>(to, job.target.strides[2], job.columns.length, [&](int x) { return values[row[x]]; });
}

template <class S>
void store_row(const ResizeJob& job, int channel, int y, const S* row) {
  char* to = job.target.at(channel, y);
  if constexpr (std::is_same_v<S, std::uint8_t>) {
    if (job.lookup_size == 2) return store_looked_up<std::uint16_t>(job, channel, row, to);
    if (job.lookup_size == 4) return store_looked_up<std::uint32_t>(job, channel, row, to);
    if (job.lookup_size == 8) return store_looked_up<std::uint64_t>(job, channel, row, to);
  }
  if (job.target.strides[2] == sizeof(S))
    std::memcpy(to, row, job.columns.length * sizeof(S));
  else
    store_each<S>(to, job.target.strides[2], job.columns.length, [&](int x) { return row[x]; });
}

// Makes the result a row at a time: first down the columns, and then along the row.
template <class S>
void resize_as(const ResizeJob& job, bool mirrored, ThreadPool& pool) {
  const Table rows(job.rows, false), columns(job.columns, mirrored);
  const int width = job.columns.source_length;
#ifdef GPC_X86
  std::optional<ByteRowFilter> vectors;
  if (std::is_same_v<S, std::uint8_t> && columns.taps && std::string_view(kernels().name) != kPortable.name)
    vectors.emplace(columns);
#endif
  const auto filter_down = [&](const char* from, std::ptrdiff_t stride, const std::int32_t* weights, S* to) {
#ifdef GPC_X86
    if constexpr (std::is_same_v<S, std::uint8_t>)
      if (vectors && width >= 32 && job.source.strides[2] == 1)
        return filter_bytes_down(from, stride, weights, rows.taps, width, to);
#endif
    for (int x = 0; x < width; ++x)
      to[x] = filtered<S>(from + x * job.source.strides[2], stride, weights, rows.taps);
  };
  const auto filter_across = [&](const S* from, S* to) {
#ifdef GPC_X86
    if constexpr (std::is_same_v<S, std::uint8_t>)
      if (vectors && vectors->usable()) return vectors->run(from, to);
#endif
    for (int x = 0; x < columns.length; ++x)
      to[x] = filtered<S>(reinterpret_cast<const char*>(from + columns.first(x)), sizeof(S),
                          columns.weights(x), columns.taps);
  };
  pool.run(ceil_div(rows.length, kRowsPerJob), [&](std::int64_t part) {
    std::vector<S> wide(width + 32), row(columns.length + 32);
    const int y0 = static_cast<int>(part) * kRowsPerJob;
    for (int y = y0; y < std::min(rows.length, y0 + kRowsPerJob); ++y) {
      for (int channel = 0; channel < job.channels; ++channel) {
        const char* from = job.source.at(channel, rows.first(y));
        if (channel && !job.source.strides[0]) {
          // One source channel fills all of the target's, so the row is made already.
        } else if (job.rows.nearest) {
          for (int x = 0; x < columns.length; ++x)
            std::memcpy(&row[x], from + columns.first(x) * job.source.strides[2], sizeof(S));
        } else {
          filter_down(from, job.source.strides[1], rows.weights(y), wide.data());
          filter_across(wide.data(), row.data());
        }
        store_row(job, channel, y, row.data());
      }
    }
  });
}

}  // namespace

int ResizeAxis::taps() const {
  return nearest ? 0 : static_cast<int>(std::min<double>(source_length, std::ceil(2 * std::max(step, 1.0))));
}

void ResizeAxis::write_table(std::int32_t* to) const {
  if (nearest) {
    double centre = start + step * 0.5;
    for (int i = 0; i < length; ++i, centre += step)
      *to++ = std::min(static_cast<int>(centre), source_length - 1);
    return;
  }
  const int count = taps();
  const double support = std::max(step, 1.0);
  std::vector<double> sums(count);
  for (int i = 0; i < length; ++i) {
    const double centre = std::clamp(start + (i + 0.5) * step, 0.5, source_length - 0.5);
    const int first = *to++ =
        std::min(static_cast<int>(std::max(0.0, centre - support + 0.5)), source_length - count);
    double sum = 0;
    for (int tap = 0; tap < count; ++tap)
      sums[tap] = sum += std::max(0.0, support - std::abs(first + tap + 0.5 - centre));
    const double scale = kOne / sum;
    for (int tap = 0, before = 0; tap < count; ++tap) {
      const int rounded = static_cast<int>(sums[tap] * scale + 0.5);
      *to++ = rounded - std::exchange(before, rounded);
    }
  }
}

ResizePlan::ResizePlan(const Box& box, int height, int width, int picture_height, int picture_width,
                       int spare_levels, bool centred, bool nearest) {
  const double step = std::min((box.y1 - box.y0) / height, (box.x1 - box.x0) / width);
  const auto least_step = [&] { return centred || level < 2 ? kLeastStep : kLeastDeepStep; };
  while (!nearest && level < spare_levels && step >= least_step() * (2 << level)) ++level;
  const double scale = 1 << level, shift = centred ? 0 : 0.5 - 0.5 / scale;
  const auto lay = [&](double from, double to, int length, int picture_length, int& first, int& end) {
    const int reduced = ceil_shift(picture_length, level);
    const double start = from / scale + shift;
    first = std::min(static_cast<int>(start), reduced - 1);
    end = std::clamp(static_cast<int>(std::ceil(to / scale + shift)), first + 1, reduced);
    return ResizeAxis{start - first, (to - from) / scale / length, end - first, length, nearest};
  };
  rows = lay(box.y0, box.y1, height, picture_height, rect.y0, rect.y1);
  columns = lay(box.x0, box.x1, width, picture_width, rect.x0, rect.x1);
}

Planes Planes::as_stored(int orientation, int height, int width) const {
  Planes view = *this;
  if (orientation > 4) std::swap(view.strides[1], view.strides[2]), std::swap(height, width);
  const auto mirror = [&](int axis, int length) {
    view.data += (length - 1) * view.strides[axis];
    view.strides[axis] = -view.strides[axis];
  };
  if (orientation == 3 || orientation == 4 || orientation == 6 || orientation == 7) mirror(1, height);
  if (orientation == 2 || orientation == 3 || orientation == 7 || orientation == 8) mirror(2, width);
  return view;
}

void resize(const ResizeJob& given, ThreadPool& pool) {
  ResizeJob job = given;
  const bool mirrored = job.target.strides[2] < 0;  // then the table is turned round, and rows go forward
  if (mirrored) job.target = job.target.as_stored(2, job.rows.length, job.columns.length);
  switch (job.type) {
    case ResizeType::kUint8:
      return resize_as<std::uint8_t>(job, mirrored, pool);
    case ResizeType::kInt8:
      return resize_as<std::int8_t>(job, mirrored, pool);
    case ResizeType::kUint16:
      return resize_as<std::uint16_t>(job, mirrored, pool);
    case ResizeType::kInt16:
      return resize_as<std::int16_t>(job, mirrored, pool);
    case ResizeType::kFloat32:
      return resize_as<float>(job, mirrored, pool);
    case ResizeType::kFloat64:
      return resize_as<double>(job, mirrored, pool);
  }
}

}  // namespace gpc
