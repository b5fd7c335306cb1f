// Fuzzes the reader and the writer of JPEG scans. An input is a frame and its scans, as seeds_jpeg_scans.py
// packs them.
//
// Whatever the reader accepts must come back byte for byte. Then the scan's data serves as hostile notes, and
// as hostile coefficients.

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <set>

#include "geometry.h"
#include "huffman/blocks.h"
#include "huffman/tables.h"

namespace {

using namespace gpc::huffman;
using Blocks = std::vector<std::int16_t>;

constexpr int kMostScans = 12;

struct Input {
  std::span<const std::uint8_t> rest;

  // A copy of its own, so that the sanitizer sees any access past its end.
  Bytes take(std::size_t count) {
    const auto taken = rest.first(std::min(count, rest.size()));
    rest = rest.subspan(taken.size());
    return {taken.begin(), taken.end()};
  }
  int byte() { return rest.empty() ? 0 : take(1)[0]; }
  int number() {
    const int high = byte();
    return 256 * high + byte();
  }
};

struct Component {
  int rows, columns, vertical, horizontal;
  Blocks blocks;
};

Scan next_scan(Input& input, std::vector<Component>& frame) {
  Scan scan{};
  const int flags = input.byte();
  scan.progressive = flags & 16;
  scan.refines = scan.progressive && flags & 32;
  const int first = input.byte() % 64, last = input.byte() % 64, shift = input.byte() % 14;
  scan.first = scan.progressive ? first : 0;
  scan.last = !scan.progressive ? 63 : first ? std::max(first, last) : 0;
  scan.shift = scan.progressive ? shift : 0;
  scan.restart_interval = input.byte();
  for (int i = 0; i < 4; ++i) {
    const bool is_last_chance = i == 3 && scan.components.empty();
    if (!is_last_chance && (!(flags >> i & 1) || (scan.first && !scan.components.empty()))) continue;
    Component& c = frame[i];
    const int slots = input.byte();
    scan.components.push_back(
        {c.blocks.data(), c.rows, c.columns, c.vertical, c.horizontal, slots >> 4 & 3, 4 + (slots & 3)});
  }
  if (scan.components.size() == 1) scan.components[0].vertical = scan.components[0].horizontal = 1;
  const int defined = input.byte();
  for (int slot = 0; slot < kTables; ++slot)
    if (defined >> slot & 1) scan.tables[slot] = input.take(input.number());
  return scan;
}

// Clears the bits that the scan codes and those below, as they are in a valid order of scans.
void clear_band(const Scan& scan) {
  const int low_bits = scan.refines ? (2 << scan.shift) - 1 : -1;
  for (const ScanComponent& c : scan.components)
    for (int block = 0; block < c.rows * c.columns; ++block)
      for (int k = scan.first; k <= scan.last; ++k) {
        std::int16_t& value = c.blocks[64 * block + kNatural[k]];
        value = static_cast<std::int16_t>(k && value < 0 ? -(-value & ~low_bits) : value & ~low_bits);
      }
}

// The writer cannot know which of two codes for one symbol the original had.
bool repeats_a_symbol(const Bytes& table) {
  std::set<int> symbols;
  return std::ranges::any_of(codes_of(table),
                             [&](const Code& c) { return !symbols.insert(c.symbol).second; });
}

void check_round_trip(Scan scan, const Bytes& data) {
  if (std::ranges::any_of(scan.tables, repeats_a_symbol)) return;
  const ReadScan read = read_scan(scan, data);
  try {
    if (!std::ranges::equal(write_scan(scan, read.notes).data, std::span(data).first(read.size)))
      std::abort();
    for (int slot = 0; slot < kTables; ++slot)
      if (!read.derivable[slot].empty()) scan.tables[slot] = Bytes(kLongestCode);
    const WrittenScan derived = write_scan(scan, read.notes);
    for (int slot = 0; slot < kTables; ++slot)
      if (!read.derivable[slot].empty() && derived.tables[slot] != read.derivable[slot]) std::abort();
  } catch (const gpc::Damaged&) {
    std::abort();
  }
}

void write_hostile(Scan scan, const Bytes& data) {
  std::vector<Blocks> copies;
  for (ScanComponent& c : scan.components) {
    Blocks& own = copies.emplace_back(c.blocks, c.blocks + 64 * c.rows * c.columns);
    if (data.size() % 2) std::memcpy(own.data(), data.data(), std::min(data.size(), 2 * own.size()));
    c.blocks = own.data();
  }
  write_scan(scan, data);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  Input input{{bytes, size}};
  std::vector<Component> frame;
  for (int i = 0; i < 4; ++i) {
    const int shape = input.byte(), factors = input.byte();
    const int rows = 1 + shape / 16, columns = 1 + shape % 16;
    frame.push_back({rows, columns, 1 + factors / 4 % 4, 1 + factors % 4, Blocks(64 * rows * columns)});
  }
  for (int count = 0; count < kMostScans && !input.rest.empty(); ++count) {
    const Scan scan = next_scan(input, frame);
    const Bytes data = input.take(input.number());
    clear_band(scan);
    for (const auto step : {check_round_trip, write_hostile}) try {
        step(scan, data);
      } catch (const gpc::Damaged&) {
      }
  }
  return 0;
}
