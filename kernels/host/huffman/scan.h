// The Huffman-coded data of one JPEG scan: read into coefficients, and written again byte for byte.
//
// gpucodec/_jpeg/ parses the marker segments, and states the same two functions in Python.
// docs/format-jpeg-bytes.md describes the notes.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

namespace gpc::huffman {

using Bytes = std::vector<std::uint8_t>;

// Four tables for DC coefficients, and then four for AC coefficients.
constexpr int kTables = 8;
// A table is as in a DHT segment: 16 counts of codes by length, and then the symbols.
using Tables = std::array<Bytes, kTables>;

struct ScanComponent {
  std::int16_t* blocks;      // [rows, columns, 64], in natural order
  int rows, columns;         // without the filler blocks that complete the last MCUs
  int vertical, horizontal;  // its blocks in an MCU
  int dc_table, ac_table;
};

struct Scan {
  std::vector<ScanComponent> components;
  bool progressive;
  int first, last;  // the band, as zigzag positions
  int shift;        // the lowest bit that is coded
  bool refines;     // whether an earlier scan coded the bits above `shift`
  int restart_interval;
  Tables tables;  // those that the scan does not use have no bytes
};

struct ReadScan {
  std::size_t size;  // the bytes of the data that the scan takes
  Bytes notes;       // whatever its writer chose that `write_scan` would not have
  Tables derivable;  // the tables that `write_scan` would derive
};

struct WrittenScan {
  Bytes data;
  Tables tables;  // the scan's, with the derived ones filled in
};

// Adds the scan's bits to the coefficients, which start as zeros. Throws Damaged.
ReadScan read_scan(const Scan& scan, std::span<const std::uint8_t> data);

// A table with no codes is derived from the scan's symbols. Notes and coefficients that no scan gave lead to
// Damaged or to meaningless bytes, which the caller's checksum finds.
WrittenScan write_scan(const Scan& scan, std::span<const std::uint8_t> notes);

}  // namespace gpc::huffman
