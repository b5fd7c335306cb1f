#include "substream.h"

#include <algorithm>
#include <cstring>

#include "varint.h"

namespace gpc {
namespace {

// The bits of a substream's first byte above its number of planes.
constexpr int kMarked = 64, kReserved = 128;

}  // namespace

std::vector<Member> members_of(LayerMaps& maps, std::int64_t substream) {
  const Layer& layer = *maps.layer;
  const std::int64_t first = substream / layer.slab_substreams() * layer.slab;
  const std::int64_t end = std::min(layer.pictures, first + layer.slab);
  const int* starts = &layer.starts[substream % layer.slab_substreams()];
  std::vector<Member> members;
  members.reserve((end - first) * (starts[1] - starts[0]));
  for (std::int64_t picture = first; picture < end; ++picture) {
    for (int place = starts[0]; place < starts[1]; ++place) {
      const int number = layer.order[place];
      const Chunk& chunk = layer.chunks[number];
      members.push_back({&layer, &chunk, &shape_of(chunk.height, chunk.width), maps.picture(picture) + number,
                         chunk.shift});
    }
  }
  return members;
}

SubstreamEncoder::SubstreamEncoder(std::vector<Member> members) : members_(std::move(members)) {
  for (const Member& member : members_) {
    const ChunkMaps& maps = *member.maps;
    if (!maps.top) continue;
    planes_ = std::max(planes_, maps.top + member.shift);
    if (maps.low) lowest_plane_ = std::max(lowest_plane_, std::min(maps.low, maps.top) + member.shift);
  }
}

std::unique_ptr<SubstreamEncoder> SubstreamEncoder::precoded(std::span<const std::uint8_t> bytes,
                                                             std::span<const std::size_t> ends) {
  struct Finished final : SubstreamEncoder {
    Finished() : SubstreamEncoder({}) {}
    void code(int, int) override {}
    void finish() override {}
  };
  std::unique_ptr<SubstreamEncoder> encoder = std::make_unique<Finished>();
  encoder->reserve(bytes.size());
  std::ranges::copy(bytes, encoder->buffer_.data());
  encoder->planes_ = static_cast<int>(ends.size());
  for (std::size_t end : ends) {  // each part is sent in the last pass of its plane
    if (end < encoder->length_ || end > bytes.size()) throw std::invalid_argument("the ends do not rise");
    encoder->lengths_.insert(encoder->lengths_.end(), kPasses - 1, encoder->length_);
    encoder->lengths_.push_back(encoder->length_ = end);
  }
  return encoder;
}

std::size_t SubstreamEncoder::length_after(int plane, int pass) {
  const std::size_t index = (planes_ - 1 - plane) * kPasses + pass;
  while (lengths_.size() <= index) {
    const int done = static_cast<int>(lengths_.size());
    if (done == 0) write_prologue(), begin();
    if (!finished_) {
      const int next_plane = planes_ - 1 - done / kPasses, next_pass = done % kPasses;
      if (next_plane < lowest_plane_) throw PlanesMissing();
      const Mark mark = mark_ ? Mark::of(mark_) : Mark();
      members_.resize(mark.reach(next_plane, next_pass, members_.size()));
      code(next_plane, next_pass);
      finished_ = mark.is_at(next_plane, next_pass);
      if (finished_) finish();
    }
    lengths_.push_back(length_);
  }
  return lengths_[index];
}

void SubstreamEncoder::write_prologue() {
  reserve(2 * kLongestPass);
  buffer_.data()[length_++] = static_cast<std::uint8_t>(planes_ | (mark_ ? kMarked : 0));
  if (mark_) length_ += write_varint(mark_, buffer_.data() + length_);
  lengths_.reserve(planes_ * kPasses);
}

void SubstreamEncoder::grow(std::size_t size) {
  Scratch larger(std::max(size, 2 * buffer_.size()));
  if (length_) std::memcpy(larger.data(), buffer_.data(), std::min(length_ + 8, buffer_.size()));
  buffer_ = std::move(larger);
}

void decode_substream(SubstreamDecoder decoder, std::span<const Member> members, const std::uint8_t* bytes,
                      std::size_t size, Arena& arena) {
  if (bytes[0] & kReserved) throw Damaged("a reserved bit is set");
  const int planes = bytes[0] % kMarked;
  std::size_t position = 1;
  Mark mark;
  if (bytes[0] & kMarked) {
    const auto number = read_varint([&](std::size_t at) { return bytes[at]; }, size, position);
    if (!number) return;
    mark = Mark::of(*number);
    if (mark.plane >= planes || mark.members > members.size() || mark.blocks > 64)
      throw Damaged("a stop mark lies outside its substream");
  }
  Stop stop = decoder(members, planes, mark, bytes + position, size - position, arena);
  if (stop.plane == mark.plane && stop.member + 1 == mark.members)
    stop.blocks = std::min(stop.blocks, mark.blocks);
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
