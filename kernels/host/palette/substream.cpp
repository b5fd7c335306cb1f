#include "substream.h"

#include "../payload.h"
#include "rows.h"
#include "table.h"

namespace gpc::palette {
namespace {

constexpr int kMaxColours = 250000, kByteEntries = 256;
constexpr std::size_t kEnds = 8, kShortestPart = 32;

int levels_of(int height, int width) { return bits_of(std::max(height, width) - 1); }

// Each sample is coded as its difference from that of the entry before.
void code_table(auto& side, PixelType type, const std::uint8_t* first_pixel, Table& table) {
  NumberOdds<64> odds[3] = {};
  const int spare = 64 - type.sample_bits();
  const std::uint8_t* before = first_pixel;
  for (std::size_t at = 0; at < table.size() && !side.ended(); before = &table[at], at += type.size()) {
    for (int channel = 0, context = 0; channel < type.channels; ++channel) {
      const Word base = type.sample(before, channel);
      Word step = static_cast<std::int64_t>((type.sample(&table[at], channel) - base) << spare) >> spare;
      step = code_number(side, odds[context], step);
      const Word sample = (base + step) << spare >> spare;
      std::memcpy(&table[at + channel * type.sample_size], &sample, type.sample_size);
      context = step ? 2 : 1;
    }
  }
}

Word code_count(auto& side, Word count) {
  NumberOdds<16> odds = {};
  return code_number(side, odds, count - 1) % kMaxEntries + 1;
}

// Codes the pictures of one cell that come before the first pass.
template <class Cell, class Side>
void code_corners(RowCoder<Cell, Side>& coder, Cells<Cell>& cells) {
  Cell last = 0;
  for (int picture = 0; picture < cells.pictures; ++picture) {
    Cell& cell = *cells.row(picture, 0);
    last = cell =
        static_cast<Cell>(coder.guesses.code_stranger(Side::kIsEncoder ? cell : 0, Neighbours(last)));
  }
}

template <class Cell>
Rows<Cell> rows_around(const Cells<Cell>& cells, int picture, int y, bool linked) {
  const int down = y + 1 < cells.height ? y + 1 : y - 1, below = y + 3 < cells.height ? y + 3 : down;
  const auto row = [&](int at) { return cells.row(picture, at); };
  const auto earlier = [&](int at) { return cells.row(picture - 1, at); };
  if (linked)
    return {row(y), row(y - 1), row(down), {earlier(y), earlier(y - 1), earlier(down)}, cells.width};
  return {row(y), row(y - 1), row(down), {row(std::max(y - 2, 0)), row(below), row(down) - 2}, cells.width};
}

// Codes the odd rows. Gives the number of rows, counted through the pictures, that are known afterwards.
template <class Cell, class Side>
int code_pass(Side& side, RowCoder<Cell, Side>& coder, Cells<Cell>& cells, bool linked, bool patterns) {
  patterns = sizeof(Cell) == 4 || code_flag(side, patterns);
  linked = cells.pictures > 1 && code_flag(side, linked);
  for (int picture = 0; picture < cells.pictures; ++picture) {
    for (int y = 1; y < cells.height; y += 2) {
      const bool follows = linked && picture > 0;
      coder.code(rows_around(cells, picture, y, follows), follows, patterns);
      if (side.ended()) return picture * cells.height + y;
      cells.extend(cells.row(picture, y));
    }
  }
  return cells.pictures * cells.height;
}

// Gives each odd row from the `known`th on the cells of its neighbour on the side of the nearest coded row.
// The coded rows are 2^depth even rows apart.
template <class Cell>
void stand_in(Cells<Cell>& cells, int known, int depth) {
  for (int picture = 0; picture < cells.pictures; ++picture) {
    for (int y = 1; y < cells.height; y += 2) {
      if (picture * cells.height + y < known) continue;
      const bool downward = depth && y >> depth & 1 && y + 1 < cells.height;
      std::copy_n(cells.row(picture, downward ? y + 1 : y - 1), cells.width, cells.row(picture, y));
    }
  }
}

// Whether the picture before often has the same edge in the same place, which makes it the better hint.
template <class Cell>
bool is_worth_linking(const Cells<Cell>& cells) {
  std::int64_t edges = 0, same = 0;
  for (int picture = 1; picture < cells.pictures; ++picture) {
    for (int y = 1; y < cells.height; y += 2) {
      const Rows<Cell> rows = rows_around(cells, picture, y, true);
      for (int x = 0; x < rows.width; ++x) {
        const bool edge = rows.up[x] != rows.down[x];
        edges += edge;
        same += edge & (rows.up[x] == rows.hints[1][x]) & (rows.down[x] == rows.hints[2][x]);
      }
    }
  }
  return 3 * same > edges;
}

// Gives the number of certain bytes after each pass.
template <class Cell>
std::vector<std::size_t> write_cells(Writer& writer, Alphabet alphabet, Cells<Cell> whole) {
  RowCoder<Cell, Writer> coder(writer, alphabet, std::max(whole.height, whole.width));
  const int passes = 2 * levels_of(whole.height, whole.width);
  std::vector<Cells<Cell>> pyramid;
  pyramid.push_back(std::move(whole));
  for (int pass = 0; pass < passes; ++pass) pyramid.push_back(coarser(pyramid.back()));
  code_corners(coder, pyramid.back());
  std::vector<std::size_t> ends;
  bool patterns = false;
  for (pyramid.pop_back(); !pyramid.empty(); pyramid.pop_back()) {
    if (Cells<Cell>& cells = pyramid.back(); cells.height > 1) {
      coder.restless = coder.guesses.unlike = 0;
      code_pass(writer, coder, cells, is_worth_linking(cells), patterns);
      // Patterns are slow. They pay where neighbours often fail, unless that is so often as to mean noise.
      const std::int64_t restless = coder.restless, unlike = coder.guesses.unlike;
      patterns = restless > 12000 && 8 * unlike > restless && 2 * unlike < restless;
    }
    ends.push_back(writer.certain());
  }
  return ends;
}

// Gives false, and paints nothing, if the bytes end before the first pass.
template <class Cell>
bool read_cells(Reader& reader, Alphabet alphabet, const Table& table, const TileRequest& request,
                const Pixels& out) {
  RowCoder<Cell, Reader> coder(reader, alphabet, std::max(request.height, request.width));
  Cells<Cell> cells(request.pictures, 1, 1);
  code_corners(coder, cells);
  if (reader.ended()) return false;
  int cut_passes = 0;
  for (int level = levels_of(request.height, request.width) - 1; level >= request.reduce; --level) {
    for (int side : {request.width, request.height}) {
      cells = finer(cells, ceil_shift(side, level));
      const int known = cells.height > 1 && !cut_passes ? code_pass(reader, coder, cells, false, false) : 0;
      if (reader.ended()) stand_in(cells, known, cut_passes++ / 2);
    }
  }
  paint(cells, request.picture, request.y, request.x, table, out);
  return true;
}

// The last passes each end a part. A part that is too short for the head of a piece takes later bytes too.
Precoded in_parts(std::vector<std::uint8_t> bytes, const std::vector<std::size_t>& pass_ends) {
  std::vector<std::size_t> ends;
  std::size_t end = 0;
  for (std::size_t pass = pass_ends.size() - std::min(pass_ends.size(), kEnds); pass + 1 < pass_ends.size();
       ++pass) {
    if (!end || pass_ends[pass] > end) end = std::max(pass_ends[pass], end + kShortestPart);
    ends.push_back(std::min(end, bytes.size()));
  }
  ends.push_back(bytes.size());
  ends.insert(ends.begin(), kEnds - ends.size(), ends.front());
  return {std::move(bytes), std::move(ends)};
}

// What the result has in place of these pixels.
Table as_wanted(Table pixels, const PageValues& values) {
  const auto palette = values.source_palette;
  if (palette.empty()) return pixels;
  const std::size_t size = values.type.size();
  Table numbers;
  for (std::size_t at = 0; at < pixels.size(); at += size) {
    std::size_t entry = 0;
    while (entry < palette.size() && !std::equal(&pixels[at], &pixels[at] + size, &palette[entry]))
      entry += size;
    if (entry == palette.size()) throw Damaged("its palette lacks a colour");
    numbers.push_back(static_cast<std::uint8_t>(entry / size));
  }
  return numbers;
}

}  // namespace

Precoded encode_tile(const Pixels& tile, const std::uint8_t* first_pixel) {
  const PixelType type = tile.type;
  const std::optional<Census> census = Census::of(tile, type.is_colour() ? kMaxColours : kMaxEntries);
  if (!census) throw TooManyValues();
  const int entries = census->entries(), pictures = static_cast<int>(tile.pictures);
  Writer writer;
  std::vector<std::size_t> ends;
  const auto write_indices = [&]<class Cell>(Cells<Cell> cells) {
    Table table = census->index(cells);
    if (entries == 1 && !std::memcmp(table.data(), first_pixel, type.size())) return false;
    code_count(writer, entries);
    code_table(writer, type, first_pixel, table);
    if (entries > 1) ends = write_cells(writer, {entries, type.channels}, std::move(cells));
    return true;
  };
  if (type.is_colour() && code_flag(writer, entries > kByteEntries)) {
    Cells<std::uint32_t> cells(pictures, tile.height, tile.width);
    census->colour(cells);
    ends = write_cells(writer, {0, type.channels}, std::move(cells));
  } else if (entries > kByteEntries) {
    write_indices(Cells<std::uint16_t>(pictures, tile.height, tile.width));
  } else if (!write_indices(Cells<std::uint8_t>(pictures, tile.height, tile.width))) {
    return {};
  }
  return in_parts(writer.finish(), ends);
}

void decode_tile(std::span<const std::uint8_t> bytes, const PageValues& values, const TileRequest& request,
                 const Pixels& out) {
  const PixelType type = values.type;
  const std::uint8_t* const first_pixel = values.first_pixel;
  const auto give_up = [&] { fill(as_wanted({first_pixel, first_pixel + type.size()}, values).data(), out); };
  Reader reader(bytes);
  Table table;
  Alphabet alphabet{0, type.channels};
  if (!type.is_colour() || !code_flag(reader, false)) {
    const Word pixels = static_cast<Word>(request.pictures) * request.height * request.width;
    alphabet.entries = static_cast<int>(std::min(code_count(reader, 1), pixels));
    if (!reader.ended()) table.resize(alphabet.entries * type.size());
    code_table(reader, type, first_pixel, table);
  }
  if (reader.ended()) return give_up();
  if (!alphabet.entries && !values.source_palette.empty()) throw Damaged("its palette has too few colours");
  table = as_wanted(std::move(table), values);
  if (alphabet.entries == 1) return fill(table.data(), out);
  const auto read = !alphabet.entries                  ? read_cells<std::uint32_t>
                    : alphabet.entries <= kByteEntries ? read_cells<std::uint8_t>
                                                       : read_cells<std::uint16_t>;
  if (!read(reader, alphabet, table, request, out)) give_up();
}

}  // namespace gpc::palette
