#include "tables.h"

#include <algorithm>
#include <queue>

#include "../geometry.h"

namespace gpc::huffman {
namespace {

// A symbol that occurs once and is then removed, so that no code is all ones.
constexpr int kReserved = 256;

// The length of each symbol's code, with no limit.
std::array<int, kReserved + 1> huffman_lengths(const Counts& counts) {
  // A tree is named by one of its symbols. Of two with the same count, the higher name comes first.
  using Tree = std::pair<std::uint64_t, int>;
  std::priority_queue<Tree, std::vector<Tree>, std::greater<>> trees;
  for (int symbol = 0; symbol < kReserved; ++symbol)
    if (counts[symbol]) trees.emplace(counts[symbol], -symbol);
  trees.emplace(1, -kReserved);

  std::vector<std::pair<int, int>> merges;
  while (trees.size() > 1) {
    const Tree rarest = trees.top();
    trees.pop();
    const Tree next = trees.top();
    trees.pop();
    trees.emplace(rarest.first + next.first, rarest.second);
    merges.emplace_back(-rarest.second, -next.second);
  }
  std::array<int, kReserved + 1> lengths{};
  for (auto merge = merges.rbegin(); merge != merges.rend(); ++merge)
    lengths[merge->second] = ++lengths[merge->first];
  return lengths;
}

}  // namespace

std::vector<Code> codes_of(const Bytes& table) {
  std::vector<Code> codes;
  if (table.size() < kLongestCode) return codes;
  std::size_t next = kLongestCode;
  std::uint32_t bits = 0;
  for (int length = 1; length <= kLongestCode; ++length, bits <<= 1)
    for (int count = table[length - 1]; count; --count) {
      if (bits >> length || next == table.size()) throw Damaged("a Huffman table has too many codes");
      codes.push_back({table[next++], length, bits++});
    }
  return codes;
}

Bytes optimal_table(const Counts& counts) {
  const auto lengths = huffman_lengths(counts);
  Bytes table(kLongestCode);
  std::array<int, kReserved + 1> with_length{};
  for (int symbol = 0; symbol <= kReserved; ++symbol) {
    if (!lengths[symbol]) continue;
    ++with_length[lengths[symbol]];
    if (symbol != kReserved) table.push_back(static_cast<std::uint8_t>(symbol));
  }
  if (table.size() == kLongestCode) return table;
  std::stable_sort(table.begin() + kLongestCode, table.end(),
                   [&](int a, int b) { return lengths[a] < lengths[b]; });

  // Of two codes that are too long, one takes their prefix, and the other joins a shorter code.
  for (int length = kReserved; length > kLongestCode; --length)
    while (with_length[length]) {
      int shorter = length - 2;
      while (!with_length[shorter]) --shorter;
      with_length[length] -= 2;
      with_length[length - 1] += 1;
      with_length[shorter + 1] += 2;
      with_length[shorter] -= 1;
    }
  int longest = kLongestCode;
  while (!with_length[longest]) --longest;
  --with_length[longest];
  for (int length = 1; length <= kLongestCode; ++length)
    table[length - 1] = static_cast<std::uint8_t>(with_length[length]);
  return table;
}

}  // namespace gpc::huffman
