#include "checkpoints.h"

#include <algorithm>
#include <bit>
#include <cstring>

#include "kernels.h"

namespace gpc {
namespace {

constexpr std::size_t kCrcBytes = 4, kFirst = 4 << 10, kLongest = 256 << 10, kDoublings = 7;

std::size_t segment_of(std::size_t position) {
  return position < kLongest ? std::bit_width(position / kFirst) : kDoublings - 1 + position / kLongest;
}

std::size_t segment_start(std::size_t segment) {
  if (segment >= kDoublings) return (segment + 1 - kDoublings) * kLongest;
  return segment ? kFirst << (segment - 1) : 0;
}

}  // namespace

std::size_t sealed_size(std::size_t length) {
  return length ? length + kCrcBytes * (segment_of(length - 1) + 1) : 0;
}

void Sealer::append(const std::uint8_t* bytes, std::size_t count) {
  while (count && position_ < length_) {
    const std::size_t segment = segment_of(position_), end = std::min(length_, segment_start(segment + 1));
    const std::size_t part = std::min(count, end - position_);
    std::memcpy(next_, bytes, part);
    next_ += part, bytes += part, position_ += part, count -= part;
    if (position_ < end) return;
    const std::size_t size = end - segment_start(segment);
    crc_ = kernels().crc32(crc_, next_ - size, size);
    std::memcpy(next_, &crc_, kCrcBytes);
    next_ += kCrcBytes;
  }
}

Sealed::Sealed(std::span<const std::uint8_t> bytes, std::size_t length) : bytes_(bytes), length_(length) {
  while (available_ < length) {
    const std::size_t left = bytes.size() - checkpoints_ * kCrcBytes;
    const std::size_t end = std::min(length, segment_start(checkpoints_ + 1));
    available_ = std::min(left, end);
    if (left < end + kCrcBytes) break;
    ++checkpoints_;
  }
}

void Sealed::verify(Team& team) const {
  const auto check = [&](std::size_t segment) {
    const std::size_t start = segment_start(segment),
                      size = std::min(length_, segment_start(segment + 1)) - start;
    const std::uint8_t* bytes = bytes_.data() + start + segment * kCrcBytes;
    std::uint32_t before = 0, stored;
    if (segment) std::memcpy(&before, bytes - kCrcBytes, kCrcBytes);
    std::memcpy(&stored, bytes + size, kCrcBytes);
    if (kernels().crc32(before, bytes, size) != stored) throw BadChecksum();
  };
  constexpr std::size_t kShare = 16;  // segments that are worth waking a thread for
  team.run((checkpoints_ + kShare - 1) / kShare, [&](std::size_t share) {
    for (std::size_t i = share * kShare; i < std::min(checkpoints_, (share + 1) * kShare); ++i) check(i);
  });
}

std::uint8_t Sealed::at(std::size_t position) const {
  return bytes_[position + kCrcBytes * segment_of(position)];
}

void Sealed::copy(std::size_t position, std::size_t count, std::uint8_t* to) const {
  while (count) {
    const std::size_t segment = segment_of(position),
                      part = std::min(count, segment_start(segment + 1) - position);
    std::memcpy(to, bytes_.data() + position + kCrcBytes * segment, part);
    to += part, position += part, count -= part;
  }
}

}  // namespace gpc
