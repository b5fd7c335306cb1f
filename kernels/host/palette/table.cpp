#include "table.h"

#include <bit>
#include <numeric>

namespace gpc::palette {
namespace {

GPC_INLINE std::size_t hash_of(const std::uint8_t* pixel, auto size) {
  Word hash = 0;
  for (std::size_t at = 0; at < size; at += sizeof(Word)) {
    Word word = 0;
    std::memcpy(&word, pixel + at, std::min(sizeof(Word), size - at));
    hash = (hash ^ word ^ word >> 29) * 0x9e3779b97f4a7c15;
    hash ^= hash >> 32;
  }
  return static_cast<std::size_t>(hash);
}

void pack_row(const Pixels& from, const std::uint8_t* row, int width, std::uint8_t* to) {
  const std::ptrdiff_t step = from.strides[3], pixel_size = from.type.size();
  with_size(from.type.sample_size, [&](auto size) {
    for (int channel = 0; channel < from.type.channels; ++channel, row += from.strides[1], to += size)
      for (int x = 0; x < width; ++x) std::memcpy(to + x * pixel_size, row + x * step, size);
  });
}

void unpack_row(const std::uint8_t* from, const Pixels& to, std::uint8_t* row) {
  const std::ptrdiff_t step = to.strides[3], pixel_size = to.type.size(), width = to.width;
  with_size(to.type.sample_size, [&](auto size) {
    for (int channel = 0; channel < to.type.channels; ++channel, row += to.strides[1], from += size)
      for (int x = 0; x < width; ++x) std::memcpy(row + x * step, from + x * pixel_size, size);
  });
}

// Calls `write(picture, y, bytes)` for the packed bytes of each row of `out`.
void write_rows(const Pixels& out, auto write) {
  const bool packed = out.is_packed();
  const Scratch buffer(packed ? 1 : out.width * out.type.size());
  for (int picture = 0; picture < out.pictures; ++picture) {
    for (int y = 0; y < out.height; ++y) {
      write(picture, y, packed ? out.at(picture, y, 0) : buffer.data());
      if (!packed) unpack_row(buffer.data(), out, out.at(picture, y, 0));
    }
  }
}

// Calls `put(cell, to)` for a row's pixels. Blocks of equal cells, which are most of a mask, are copied.
template <class Cell>
GPC_INLINE void paint_row(const Cell* cells, int width, auto size, std::uint8_t* to, auto put) {
  constexpr int kBlock = 16;
  int x = 0;
  if constexpr (!std::is_same_v<decltype(size), std::size_t>) {
    std::uint8_t block[kBlock * size] = {};
    std::int64_t held = -1;
    for (; x + kBlock <= width; x += kBlock) {
      Word changes = 0;
      for (int i = 0; i < kBlock; i += sizeof(Word) / sizeof(Cell))
        changes |= load_word(cells + x + i) ^ load_word(cells + x + i + 1);
      if (changes) {
        for (int i = x; i < x + kBlock; ++i) put(cells[i], to + i * size);
        continue;
      }
      if (held != cells[x]) {
        held = cells[x];
        for (int i = 0; i < kBlock; ++i) put(cells[x], block + i * size);
      }
      std::memcpy(to + x * size, block, sizeof block);
    }
  }
  for (; x < width; ++x) put(cells[x], to + x * size);
}

// A colour's cell has green in its lowest byte, since that predicts the others best.
constexpr std::size_t colour_shift(std::size_t channel, std::size_t channels) {
  return 8 * (channels > 2 && channel < 2 ? 1 - channel : channel);
}

// An unsigned number that rises with the sample's value.
Word rising(Word sample, PixelType type) {
  const Word sign = Word{1} << (8 * type.sample_size - 1);
  if (type.kind == 'f' && sample & sign) return sample ^ (sign | (sign - 1));
  return type.kind == 'f' || type.kind == 'i' ? sample ^ sign : sample;
}

}  // namespace

GPC_INLINE std::uint32_t Census::find(const std::uint8_t* pixel, auto size) {
  const auto slot_of = [&](const std::uint8_t* value) GPC_INLINE_LAMBDA -> std::uint32_t& {
    for (std::size_t place = hash_of(value, size);; ++place) {
      std::uint32_t& slot = slots_[place & (slots_.size() - 1)];
      if (!slot || !std::memcmp(&values_[(slot - 1) * size], value, size)) return slot;
    }
  };
  std::uint32_t& slot = slot_of(pixel);
  if (slot) return slot - 1;
  values_.insert(values_.end(), pixel, pixel + size);
  const std::uint32_t count = slot = entries();
  if (4 * count > slots_.size()) {
    slots_.assign(4 * slots_.size(), 0);
    for (std::uint32_t entry = 0; entry < count; ++entry) slot_of(&values_[entry * size]) = entry + 1;
  }
  return count - 1;
}

GPC_INLINE void Census::count_row(const std::uint8_t* row, int width, auto size) {
  const std::size_t length = width * size;
  for (std::size_t start = 0, end; start < length; start = end) {
    // A run lasts while each byte equals the one a pixel before it.
    end = start + size;
    Word change = 0;
    while (end + sizeof(Word) <= length && !(change = load_word(row + end) ^ load_word(row + end - size)))
      end += sizeof(Word);
    if (change)
      end += std::countr_zero(change) / 8;
    else
      while (end < length && row[end] == row[end - size]) ++end;
    const auto count = static_cast<std::uint32_t>((end - start) / size);
    end = start + count * size;
    runs_.data<Run>()[run_count_++] = {find(row + start, size), count};
  }
}

std::optional<Census> Census::of(const Pixels& tile, int most) {
  Census census(tile.type);
  census.runs_ = Scratch(tile.pictures * tile.height * tile.width * sizeof(Run));
  const bool packed = tile.is_packed();
  const Scratch buffer(packed ? 1 : tile.width * tile.type.size());
  with_size(tile.type.size(), [&](auto size) {
    for (int picture = 0; picture < tile.pictures; ++picture) {
      for (int y = 0; y < tile.height && census.values_.size() <= most * size; ++y) {
        if (!packed) pack_row(tile, tile.at(picture, y, 0), tile.width, buffer.data());
        census.count_row(packed ? tile.at(picture, y, 0) : buffer.data(), tile.width, size);
      }
    }
  });
  return census.entries() > most ? std::nullopt : std::optional(std::move(census));
}

template <class Cell>
void Census::spread(const std::vector<Cell>& by_entry, Cells<Cell>& cells) const {
  constexpr int kBlock = 16;  // a run's last block spills into cells that are written later
  const Run* run = runs_.data<Run>();
  for (int picture = 0; picture < cells.pictures; ++picture) {
    for (int y = 0; y < cells.height; ++y) {
      Cell *const row = cells.row(picture, y), *const end = row + cells.width;
      for (Cell* next = row; next < end; next += run++->length) {
        const Cell cell = by_entry[run->entry];
        for (std::uint32_t done = 0, length = run->length; done < length; done += kBlock)
          std::fill_n(next + done, kBlock, cell);
      }
      cells.extend(row);
    }
  }
}

template <class Cell>
Table Census::index(Cells<Cell>& cells) const {
  const std::size_t size = type_.size();
  std::vector<Word> sums(entries());
  for (std::size_t place = 0; place < values_.size() / type_.sample_size; ++place)
    sums[place / type_.channels] += rising(type_.sample(values_.data(), place), type_);
  std::vector<std::uint32_t> order(entries());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::uint32_t entry) { return sums[entry]; });
  Table table(values_.size());
  std::vector<Cell> by_entry(entries());
  for (std::size_t place = 0; place < order.size(); ++place) {
    by_entry[order[place]] = static_cast<Cell>(place);
    std::memcpy(&table[place * size], &values_[order[place] * size], size);
  }
  spread(by_entry, cells);
  return table;
}

void Census::colour(Cells<std::uint32_t>& cells) const {
  std::vector<std::uint32_t> by_entry(entries());
  for (std::size_t entry = 0; entry < by_entry.size(); ++entry) {
    for (std::size_t at = 0, size = type_.size(); at < size; ++at)
      by_entry[entry] |= std::uint32_t{values_[entry * size + at]} << colour_shift(at, size);
  }
  spread(by_entry, cells);
}

template <class Cell>
void paint(const Cells<Cell>& cells, int picture, int y, int x, std::span<const std::uint8_t> table,
           const Pixels& out) {
  with_size(out.type.size(), [&](auto size) {
    write_rows(out, [&](int own_picture, int own_y, std::uint8_t* to) {
      const Cell* const row = cells.row(picture + own_picture, y + own_y) + x;
      paint_row(row, out.width, size, to,
                [size, entries = table.data()](Cell cell, std::uint8_t* pixel) GPC_INLINE_LAMBDA {
                  if constexpr (sizeof(Cell) < 4) {
                    std::memcpy(pixel, entries + cell * size, size);
                  } else {
                    for (std::size_t at = 0; at < std::min<std::size_t>(size, 4); ++at)
                      pixel[at] = static_cast<std::uint8_t>(cell >> colour_shift(at, size));
                  }
                });
    });
  });
}

void fill(const std::uint8_t* pixel, const Pixels& out) {
  const std::size_t size = out.type.size(), length = out.width * size;
  write_rows(out, [&](int, int, std::uint8_t* to) {
    std::memcpy(to, pixel, size);
    for (std::size_t done = size; done < length; done *= 2)
      std::memcpy(to + done, to, std::min(done, length - done));
  });
}

Look look_at(const Pixels& pixels) {
  constexpr std::int64_t kMostSampled = 1024, kStride = 2147483647;
  const std::int64_t count = pixels.pictures * pixels.height * pixels.width;
  const int sampled = static_cast<int>(std::min(count, kMostSampled));
  const std::size_t size = pixels.type.size(), sample_size = pixels.type.sample_size;
  Table taken(sampled * size), beside(sampled * size);
  for (int i = 0; i < sampled; ++i) {
    const std::int64_t share = count / sampled, place = i * share + i * i * kStride % share;
    const std::int64_t row = place / pixels.width;
    const int y = static_cast<int>(row % pixels.height), x = static_cast<int>(place % pixels.width);
    const bool across = pixels.width > 1 && (i % 2 || pixels.height == 1);
    const int other_y = across ? y : std::min(y ^ 1, pixels.height - 1);
    const int other_x = across ? std::min(x ^ 1, pixels.width - 1) : x;
    pack_row(pixels, pixels.at(row / pixels.height, y, x), 1, &taken[i * size]);
    pack_row(pixels, pixels.at(row / pixels.height, other_y, other_x), 1, &beside[i * size]);
  }
  Look look{taken, 0, 0, true};
  for (std::size_t at = 0; at < taken.size(); at += size) {
    look.repeats += !std::memcmp(&taken[at], &beside[at], size);
    look.gray = look.gray && !std::memcmp(&taken[at], &taken[at] + sample_size, size - sample_size);
  }
  const auto step = static_cast<std::ptrdiff_t>(size);
  const Pixels row{taken.data(), pixels.type, {0, pixels.type.sample_size, 0, step}, 1, 1, sampled};
  look.distinct = Census::of(row, sampled)->entries();
  return look;
}

template Table Census::index(Cells<std::uint8_t>&) const;
template Table Census::index(Cells<std::uint16_t>&) const;
template void paint(const Cells<std::uint16_t>&, int, int, int, std::span<const std::uint8_t>, const Pixels&);
template void paint(const Cells<std::uint8_t>&, int, int, int, std::span<const std::uint8_t>, const Pixels&);
template void paint(const Cells<std::uint32_t>&, int, int, int, std::span<const std::uint8_t>, const Pixels&);

}  // namespace gpc::palette
