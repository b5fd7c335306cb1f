// Huffman tables: the codes that one stands for, and the best one for some counts of symbols.
#pragma once

#include "scan.h"

namespace gpc::huffman {

constexpr int kLongestCode = 16;

struct Code {
  int symbol, length;
  std::uint32_t bits;
};

using Counts = std::array<std::uint64_t, 256>;

// The table's codes, in rising order. Throws Damaged if they do not fit their lengths.
std::vector<Code> codes_of(const Bytes& table);

// The table of T.81's annex K.2, with ties broken as libjpeg breaks them.
Bytes optimal_table(const Counts& counts);

// The number of plain bits that follow a symbol's code.
inline int extra_bits(int symbol) { return symbol & 15 ? symbol & 15 : symbol == 0xF0 ? 0 : symbol >> 4; }

}  // namespace gpc::huffman
