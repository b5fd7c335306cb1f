#include "checkpoints.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <utility>

#include "kernels.h"

namespace gpc {
namespace {

constexpr std::size_t kCrcSize = 4, kFirst = 4 << 10, kLongest = 256 << 10, kDoublings = 7;

std::size_t segment_of(std::size_t position) {
  return position < kLongest ? std::bit_width(position / kFirst) : kDoublings - 1 + position / kLongest;
}

std::size_t segment_start(std::size_t segment) {
  if (segment >= kDoublings) return (segment + 1 - kDoublings) * kLongest;
  return segment ? kFirst << (segment - 1) : 0;
}

// Calls body(place in the sealed form, size) for each segment's part of a run of the payload.
template <class Body>
void for_parts(std::size_t position, std::size_t count, const Body& body) {
  while (count) {
    const std::size_t segment = segment_of(position),
                      part = std::min(count, segment_start(segment + 1) - position);
    body(position + kCrcSize * segment, part);
    position += part, count -= part;
  }
}

}  // namespace

std::size_t sealed_size(std::size_t length) {
  return length ? length + kCrcSize * (segment_of(length - 1) + 1) : 0;
}

void Sealer::write(std::size_t position, const std::uint8_t* bytes, std::size_t count) const {
  if (position >= length_) return;
  for_parts(position, std::min(count, length_ - position), [&](std::size_t place, std::size_t part) {
    std::memcpy(sealed_ + place, std::exchange(bytes, bytes + part), part);
  });
}

void Sealer::finish() const {
  std::uint32_t crc = 0;
  for_parts(0, length_, [&](std::size_t place, std::size_t part) {
    crc = kernels().crc32(crc, sealed_ + place, part);
    std::memcpy(sealed_ + place + part, &crc, kCrcSize);
  });
}

Sealed::Sealed(std::span<const std::uint8_t> bytes, std::size_t length) : bytes_(bytes), length_(length) {
  while (available_ < length) {
    const std::size_t left = bytes.size() - checkpoints_ * kCrcSize;
    const std::size_t end = std::min(length, segment_start(checkpoints_ + 1));
    available_ = std::min(left, end);
    if (left < end + kCrcSize) break;
    ++checkpoints_;
  }
}

void Sealed::verify(ThreadPool& pool) const {
  const auto check = [&](std::size_t segment) {
    const std::size_t start = segment_start(segment),
                      size = std::min(length_, segment_start(segment + 1)) - start;
    const std::uint8_t* bytes = bytes_.data() + start + segment * kCrcSize;
    std::uint32_t before = 0, stored;
    if (segment) std::memcpy(&before, bytes - kCrcSize, kCrcSize);
    std::memcpy(&stored, bytes + size, kCrcSize);
    if (kernels().crc32(before, bytes, size) != stored) throw BadChecksum();
  };
  constexpr std::size_t kShare = 16;  // segments that are worth waking a thread for
  pool.run((checkpoints_ + kShare - 1) / kShare, [&](std::size_t share) {
    for (std::size_t i = share * kShare; i < std::min(checkpoints_, (share + 1) * kShare); ++i) check(i);
  });
}

std::uint8_t Sealed::at(std::size_t position) const {
  return bytes_[position + kCrcSize * segment_of(position)];
}

void Sealed::copy(std::size_t position, std::size_t count, std::uint8_t* to) const {
  for_parts(position, count, [&](std::size_t place, std::size_t part) {
    std::memcpy(std::exchange(to, to + part), bytes_.data() + place, part);
  });
}

}  // namespace gpc
