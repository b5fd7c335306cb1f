// The payload's CRCs, as in gpucodec/_format/checkpoints.py. A position counts payload bytes, not CRCs.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "thread_pool.h"

namespace gpc {

std::size_t sealed_size(std::size_t length);

// Writes a payload into its sealed form: the bytes, in any order and from any thread, and then the CRCs.
class Sealer {
 public:
  Sealer(std::uint8_t* sealed, std::size_t length) : sealed_(sealed), length_(length) {}
  // Whatever goes beyond the length is dropped.
  void write(std::size_t position, const std::uint8_t* bytes, std::size_t count) const;
  void finish() const;

 private:
  std::uint8_t* sealed_;
  std::size_t length_;
};

// A sealed payload, perhaps cut short.
class Sealed {
 public:
  Sealed(std::span<const std::uint8_t> bytes, std::size_t length);

  // How much of the payload is there.
  std::size_t available() const { return available_; }
  // Throws BadChecksum unless every CRC that is there matches.
  void verify(ThreadPool& pool) const;
  std::uint8_t at(std::size_t position) const;
  void copy(std::size_t position, std::size_t count, std::uint8_t* to) const;

 private:
  std::span<const std::uint8_t> bytes_;
  std::size_t length_, available_ = 0, checkpoints_ = 0;
};

}  // namespace gpc
