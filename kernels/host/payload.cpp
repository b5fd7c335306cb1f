#include "payload.h"

#include <algorithm>
#include <cstring>
#include <map>

#include "kernels.h"
#include "varint.h"

namespace gpc {
namespace {

// As in gpucodec/_format/pieces.py and gpucodec/_coders/numpy/interleave.py.
constexpr std::size_t kJump = 3, kShortestPiece = 64;

std::optional<std::uint64_t> read_varint(const Sealed& sealed, std::size_t& position) {
  return gpc::read_varint([&](std::size_t at) { return sealed.at(at); }, sealed.available(), position);
}

// A stream that a decode needs, and where its pieces are.
struct Wanted {
  std::uint64_t number;
  LayerMaps* maps;
  std::int64_t stream;  // within the layer
  std::vector<std::pair<std::size_t, std::size_t>> pieces = {};
  std::size_t size = 0;
};

void find_pieces(const Source& source, std::vector<Wanted>& wanted) {
  std::size_t position = 0;
  for (std::uint64_t number = source.streams - 1; !wanted.empty();) {
    const auto head = read_varint(source.sealed, position);
    if (!head) return;
    const auto more = (*head & 3) == kJump ? read_varint(source.sealed, position) : 0;
    if (!more) return;
    number = (number + 1 + (*head & 3) + *more % source.streams) % source.streams;
    const std::size_t length = std::min<std::uint64_t>(*head >> 2, source.sealed.available() - position);
    const auto found = std::ranges::lower_bound(wanted, number, {}, &Wanted::number);
    if (length && found != wanted.end() && found->number == number) {
      found->pieces.emplace_back(position, length);
      found->size += length;
    }
    position += length;
  }
}

}  // namespace

int Payload::Piece::head(std::uint8_t* to) const {
  const int count = write_varint(length << 2 | std::min(skipped, kJump), to);
  return skipped < kJump ? count : count + write_varint(skipped - kJump, to + count);
}

Payload::Payload(std::span<LayerMaps> layers, Entropy entropy, std::optional<std::size_t> room, Team& team)
    : threads_(team.size()) {
  std::map<int, std::vector<std::size_t>> ranks;
  for (LayerMaps& maps : layers) {
    for (std::int64_t stream = 0; stream < maps.layer->streams(); ++stream) {
      ranks[maps.layer->rank].push_back(streams_.size());
      streams_.push_back({kernels().encoder(entropy, members_of(maps, stream))});
      if (!maps.marks.empty()) streams_.back().encoder->stop_at(maps.marks[stream]);
    }
  }
  for (const auto& [rank, numbers] : ranks) {
    complete_ = interleave(numbers, room, team);
    if (complete_) continue;
    length_ = *room;
    break;
  }
}

// False if the room ran out.
bool Payload::interleave(const std::vector<std::size_t>& numbers, std::optional<std::size_t> room,
                         Team& team) {
  const auto code_until = [&](int plane, int pass) {
    team.run(numbers.size(), [&](std::size_t index) {
      StreamEncoder& encoder = *streams_[numbers[index]].encoder;
      if (plane < encoder.planes()) encoder.length_after(plane, pass);
    });
  };
  int planes = 0;
  for (std::size_t number : numbers) planes = std::max(planes, streams_[number].encoder->planes());
  if (!room) code_until(0, kRefinement);  // each stream in one go, while its lists are in the cache
  for (int plane = planes - 1; plane >= 0; --plane) {
    for (int pass = 0; pass < kPasses; ++pass) {
      if (room) code_until(plane, pass);
      for (std::size_t number : numbers) {
        const Stream& stream = streams_[number];
        if (plane >= stream.encoder->planes()) continue;
        const std::size_t end = stream.encoder->length_after(plane, pass);
        if (end - stream.sent >= (pass == kRefinement ? 1 : kShortestPiece)) send(number, end);
      }
      if (room && length_ > *room) return false;
    }
  }
  return true;
}

void Payload::send(std::size_t number, std::size_t end) {
  std::uint8_t head[2 * kLongestVarint];
  const std::size_t start = std::exchange(streams_[number].sent, end), count = streams_.size();
  const std::size_t last = pieces_.empty() ? count - 1 : pieces_.back().stream;
  if (pieces_.empty() || number != last)
    pieces_.push_back({number, (number + count - last - 1) % count, start, 0, length_});
  else
    length_ -= pieces_.back().head(head);
  pieces_.back().length += end - start;
  length_ += pieces_.back().head(head) + end - start;
}

void Payload::seal(std::uint8_t* to) const {
  const Sealer sealer(to, length_);
  Team team(threads_, length_ / 8);
  // A long run for each thread, or they would wait for each other's page faults.
  const auto first_of = [&](std::size_t share) {
    const std::size_t position = (length_ * share + team.size() - 1) / team.size();
    return std::ranges::lower_bound(pieces_, position, {}, &Piece::position);
  };
  team.run(team.size(), [&](std::size_t share) {
    for (const Piece& piece : std::span(first_of(share), first_of(share + 1))) {
      std::uint8_t head[2 * kLongestVarint];
      const int size = piece.head(head);
      sealer.write(piece.position, head, size);
      sealer.write(piece.position + size, streams_[piece.stream].encoder->bytes() + piece.start,
                   piece.length);
    }
  });
  sealer.finish();
}

Decoded decode_payload(const Source& source, std::span<const Part> parts, Team& team) {
  source.sealed.verify(team);
  Decoded decoded;
  decoded.layers.reserve(parts.size());
  std::vector<Wanted> wanted;
  for (const auto& [window, first_stream] : parts) {
    const Layer& layer = *window->layer;
    const std::int64_t first = window->first_picture / layer.slab * layer.slab;  // streams hold whole slabs
    const std::int64_t slabs =
        (window->first_picture + window->pictures - first + layer.slab - 1) / layer.slab;
    LayerMaps& maps =
        decoded.layers.emplace_back(layer, first, std::min(slabs * layer.slab, layer.pictures - first));
    for (std::int64_t stream : window->streams) wanted.push_back({first_stream + stream, &maps, stream});
  }
  std::ranges::sort(wanted, {}, &Wanted::number);
  find_pieces(source, wanted);
  std::erase_if(wanted, [](const Wanted& stream) { return stream.size == 0; });
  if (team.size() > 1) std::ranges::sort(wanted, std::greater(), &Wanted::size);
  decoded.memory.resize(wanted.size());
  team.run(wanted.size(), [&](std::size_t index) {
    const Wanted& stream = wanted[index];
    const Block bytes(stream.size + kLongestPass);
    std::uint8_t* next = bytes.data();
    for (const auto& [position, length] : stream.pieces)
      source.sealed.copy(position, length, std::exchange(next, next + length));
    std::memset(next, 0, kLongestPass);
    decode_stream(kernels().decoder(source.entropy), members_of(*stream.maps, stream.stream), bytes.data(),
                  stream.size, decoded.memory[index]);
  });
  return decoded;
}

}  // namespace gpc
