// What the scan's reader and writer share: the order of the blocks, and sets of a block's coefficients.
#pragma once

#include <algorithm>
#include <bit>
#include <cstring>
#include <stdexcept>

#include "scan.h"

namespace gpc::huffman {

// The symbols for the end of a block and for 16 zeros.
constexpr int kEndOfBlock = 0x00, kZeroRun = 0xF0;
constexpr int kLongestEobRun = 32767;
constexpr int kFirstRestart = 0xD0;

// The natural position of each zigzag position.
constexpr auto kNatural = [] {
  std::array<std::uint8_t, 64> natural{};
  int next = 0;
  for (int diagonal = 0; diagonal < 15; ++diagonal)
    for (int step = 0; step <= diagonal; ++step) {
      const int row = diagonal % 2 ? step : diagonal - step, column = diagonal - row;
      if (row < 8 && column < 8) natural[next++] = static_cast<std::uint8_t>(8 * row + column);
    }
  return natural;
}();

// Bit k stands for the coefficient at zigzag position k.
using Positions = std::uint64_t;

// The positions from `first`, which may be 64, up to but not including `stop`, which is at least 1.
inline Positions between(int first, int stop) {
  return first < 64 ? ~Positions{0} << first & ~Positions{0} >> (64 - stop) : 0;
}

// For each row of a block, the positions of each subset of its columns.
inline constexpr auto kRowPositions = [] {
  std::array<std::array<Positions, 256>, 8> table{};
  for (int k = 0; k < 64; ++k) table[kNatural[k] / 8][1 << kNatural[k] % 8] = Positions{1} << k;
  for (auto& row : table)
    for (int columns = 1; columns < 256; ++columns)
      row[columns] = row[columns & -columns] | row[columns & (columns - 1)];
  return table;
}();

// The coefficients whose magnitude is at least 2**shift.
inline Positions significant(const std::int16_t* block, int shift) {
  const auto below = static_cast<std::int16_t>((1 << shift) - 1), above = static_cast<std::int16_t>(-below);
  std::uint8_t flags[64];
  for (int i = 0; i < 64; ++i) flags[i] = (block[i] > below) | (block[i] < above);
  Positions positions = 0;
  for (int row = 0; row < 8; ++row) {
    std::uint64_t eight;
    std::memcpy(&eight, flags + 8 * row, 8);
    positions |= kRowPositions[row][eight * 0x0102040810204080 >> 56];  // gathers a bit of each byte
  }
  return positions;
}

// The position in `zeros` that has `count` others before it, or 64 if there are too few.
inline int after_zeros(Positions zeros, int count) {
  for (; count; --count) zeros &= zeros - 1;
  return std::countr_zero(zeros);
}

inline std::uint64_t swap_bytes(std::uint64_t value) {
#ifdef _MSC_VER
  return _byteswap_uint64(value);
#else
  return __builtin_bswap64(value);
#endif
}

// Throws unless the fields are within the ranges on which memory safety rests.
inline void check_ranges(const Scan& scan) {
  const auto within = [](auto value, int low, int high) { return int(value) >= low && int(value) <= high; };
  bool sound = within(scan.components.size(), 1, 4) && within(scan.first, 0, 63) &&
               within(scan.last, scan.first, 63) && within(scan.shift, 0, 13) && scan.restart_interval >= 0;
  if (!scan.progressive) sound &= scan.first == 0 && scan.last == 63 && !scan.shift && !scan.refines;
  if (scan.first) sound &= scan.components.size() == 1;
  for (const ScanComponent& c : scan.components) {
    const int most = scan.components.size() == 1 ? 1 : 4;
    sound &= within(c.rows, 1, 8192) && within(c.columns, 1, 8192) && within(c.vertical, 1, most) &&
             within(c.horizontal, 1, most) && within(c.dc_table, 0, 3) && within(c.ac_table, 4, 7);
  }
  if (!sound) throw std::invalid_argument("the scan's fields are out of range");
}

// Calls code(number, component, block) for each block in the scan's order, with null for a filler block, and
// end_interval(number, restart marker) after the last block of each restart interval. The last has marker 0.
template <class Code, class EndInterval>
void walk_blocks(const Scan& scan, const Code& code, const EndInterval& end_interval) {
  const ScanComponent& any = scan.components[0];
  const int rows = (any.rows + any.vertical - 1) / any.vertical;
  const int columns = (any.columns + any.horizontal - 1) / any.horizontal;
  const int components = static_cast<int>(scan.components.size());
  std::int64_t number = 0;
  int in_interval = 0, restarts = 0;
  for (int mcu_row = 0; mcu_row < rows; ++mcu_row)
    for (int mcu_column = 0; mcu_column < columns; ++mcu_column) {
      for (int index = 0; index < components; ++index) {
        const ScanComponent& c = scan.components[index];
        for (int y = mcu_row * c.vertical; y < (mcu_row + 1) * c.vertical; ++y)
          for (int x = mcu_column * c.horizontal; x < (mcu_column + 1) * c.horizontal; ++x) {
            const bool visible = y < c.rows && x < c.columns;
            code(number++, index, visible ? c.blocks + 64 * (std::int64_t{y} * c.columns + x) : nullptr);
          }
      }
      if (mcu_row == rows - 1 && mcu_column == columns - 1) {
        end_interval(number - 1, 0);
      } else if (++in_interval == scan.restart_interval) {
        end_interval(number - 1, kFirstRestart + restarts++ % 8);
        in_interval = 0;
      }
    }
}

}  // namespace gpc::huffman
