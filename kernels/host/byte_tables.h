// The word operations a byte at a time, for CPUs with no fast pext and pdep.
#pragma once

#include <cstdint>

namespace gpc {

// pext and pdep on bytes, by [mask][value]; each byte's bit count, and its bits a nibble apart.
struct ByteTables {
  std::uint8_t extract[256][256], deposit[256][256], count[256];
  std::uint32_t spread[256];

  ByteTables() : extract{}, deposit{}, count{}, spread{} {
    for (int mask = 1; mask < 256; ++mask) {
      const int rest = mask & (mask - 1), lowest = mask ^ rest;
      count[mask] = static_cast<std::uint8_t>(count[rest] + 1);
      spread[mask] = spread[mask >> 1] << 4 | (mask & 1);
      for (int value = 0; value < 256; ++value) {
        extract[mask][value] = static_cast<std::uint8_t>(extract[rest][value] << 1 | ((value & lowest) != 0));
        deposit[mask][value] = static_cast<std::uint8_t>(deposit[rest][value >> 1] | (value & 1) * lowest);
      }
    }
  }
};
inline const ByteTables kByteTables;

}  // namespace gpc
