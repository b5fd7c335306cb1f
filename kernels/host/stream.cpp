#include "stream.h"

#include <algorithm>
#include <cstring>

namespace gpc {

std::vector<Member> members_of(LayerMaps& maps, std::int64_t stream) {
  const Layer& layer = *maps.layer;
  const std::int64_t first = stream / layer.slab_streams() * layer.slab;
  const std::int64_t end = std::min(layer.pictures, first + layer.slab);
  const int* starts = &layer.starts[stream % layer.slab_streams()];
  std::vector<Member> members;
  members.reserve((end - first) * (starts[1] - starts[0]));
  for (std::int64_t picture = first; picture < end; ++picture) {
    for (int place = starts[0]; place < starts[1]; ++place) {
      const int number = layer.order[place];
      const Chunk& chunk = layer.chunks[number];
      members.push_back(
          {&chunk, &shape_of(chunk.height, chunk.width), maps.picture(picture) + number, chunk.shift});
    }
  }
  return members;
}

StreamEncoder::StreamEncoder(std::vector<Member> members) : members_(std::move(members)) {
  for (const Member& member : members_) {
    const ChunkMaps& maps = *member.maps;
    if (!maps.top) continue;
    planes_ = std::max(planes_, maps.top + member.shift);
    if (maps.low) lowest_plane_ = std::max(lowest_plane_, std::min(maps.low, maps.top) + member.shift);
  }
}

std::size_t StreamEncoder::length_after(int plane, int pass) {
  const std::size_t index = (planes_ - 1 - plane) * kPasses + pass;
  while (lengths_.size() <= index) {
    const int done = static_cast<int>(lengths_.size());
    if (done == 0) {
      reserve(2 * kLongestPass);
      buffer_.data()[length_++] = static_cast<std::uint8_t>(planes_);
      lengths_.reserve(planes_ * kPasses);
    }
    if (planes_ - 1 - done / kPasses < lowest_plane_) throw PlanesMissing();
    code(planes_ - 1 - done / kPasses, done % kPasses);
    if (done + 1 == planes_ * kPasses) finish();
    lengths_.push_back(length_);
  }
  return lengths_[index];
}

void StreamEncoder::grow(std::size_t size) {
  Block larger(std::max(size, 2 * buffer_.size()));
  if (length_) std::memcpy(larger.data(), buffer_.data(), std::min(length_ + 8, buffer_.size()));
  buffer_ = std::move(larger);
}

void decode_stream(StreamDecoder decoder, std::span<const Member> members, const std::uint8_t* bytes,
                   std::size_t size, Arena& arena) {
  if (bytes[0] > 63) throw Damaged("a reserved bit is set");
  const Stop stop = decoder(members, bytes[0], bytes + 1, size - 1, arena);
  for (std::size_t index = 0; index < members.size(); ++index) {
    const Member& member = members[index];
    ChunkMaps& maps = *member.maps;
    if (!maps.top) continue;
    const bool done = stop.plane < member.shift || index < stop.member;
    maps.low = static_cast<std::uint8_t>(std::max(0, stop.plane - member.shift));
    maps.refined = static_cast<std::uint8_t>(done ? 64 : index == stop.member ? stop.blocks : 0);
    maps.planes += maps.low * member.shape->blocks;
  }
}

}  // namespace gpc
