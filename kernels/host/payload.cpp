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

// A substream that a decode needs, and where its pieces are.
struct Wanted {
  std::uint64_t number;
  LayerMaps* maps;
  std::int64_t substream;  // within the layer
  std::vector<std::pair<std::size_t, std::size_t>> pieces = {};
  std::size_t size = 0;

  // Joins the pieces, and gives their end.
  std::uint8_t* copy(const StoredPayload& stored, std::uint8_t* to) const {
    for (const auto& [position, length] : pieces)
      stored.sealed.copy(position, length, std::exchange(to, to + length));
    return to;
  }
};

void find_pieces(const StoredPayload& stored, std::vector<Wanted>& wanted) {
  std::size_t position = 0;
  for (std::uint64_t number = stored.substreams - 1; !wanted.empty();) {
    const auto head = read_varint(stored.sealed, position);
    if (!head) return;
    const auto more = (*head & 3) == kJump ? read_varint(stored.sealed, position) : 0;
    if (!more) return;
    number = (number + 1 + (*head & 3) + *more % stored.substreams) % stored.substreams;
    const std::size_t length = std::min<std::uint64_t>(*head >> 2, stored.sealed.available() - position);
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

void Payload::add(LayerMaps& maps, Entropy entropy) {
  for (std::int64_t substream = 0; substream < maps.layer->substreams(); ++substream) {
    substreams_.push_back({kernels().encoder(entropy, members_of(maps, substream)), maps.layer->rank});
    if (!maps.marks.empty()) substreams_.back().encoder->stop_at(maps.marks[substream]);
  }
}

void Payload::add_precoded(std::span<const std::uint8_t> bytes, std::span<const std::size_t> ends) {
  substreams_.push_back({SubstreamEncoder::precoded(bytes, ends), kBaseRank});
}

void Payload::code(std::optional<std::size_t> byte_budget, ThreadPool& pool) {
  threads_ = pool.size();
  std::map<int, std::vector<std::size_t>> ranks;
  for (std::size_t number = 0; number < substreams_.size(); ++number)
    ranks[substreams_[number].rank].push_back(number);
  for (const auto& [rank, numbers] : ranks) {
    complete_ = interleave(numbers, byte_budget, pool);
    if (complete_) continue;
    length_ = *byte_budget;
    break;
  }
}

// False if the byte budget ran out.
bool Payload::interleave(const std::vector<std::size_t>& numbers, std::optional<std::size_t> byte_budget,
                         ThreadPool& pool) {
  const auto code_until = [&](int plane, int pass) {
    pool.run(numbers.size(), [&](std::size_t index) {
      SubstreamEncoder& encoder = *substreams_[numbers[index]].encoder;
      if (plane < encoder.planes()) encoder.length_after(plane, pass);
    });
  };
  int planes = 0;
  for (std::size_t number : numbers) planes = std::max(planes, substreams_[number].encoder->planes());
  if (!byte_budget) code_until(0, kRefinement);  // each substream in one go, while its lists are in the cache
  for (int plane = planes - 1; plane >= 0; --plane) {
    for (int pass = 0; pass < kPasses; ++pass) {
      if (byte_budget) code_until(plane, pass);
      for (std::size_t number : numbers) {
        const Substream& substream = substreams_[number];
        if (plane >= substream.encoder->planes()) continue;
        const std::size_t end = substream.encoder->length_after(plane, pass);
        if (end - substream.sent >= (pass == kRefinement ? 1 : kShortestPiece)) send(number, end);
      }
      if (byte_budget && length_ > *byte_budget) return false;
    }
  }
  return true;
}

void Payload::send(std::size_t number, std::size_t end) {
  std::uint8_t head[2 * kLongestVarint];
  const std::size_t start = std::exchange(substreams_[number].sent, end), count = substreams_.size();
  const std::size_t last = pieces_.empty() ? count - 1 : pieces_.back().substream;
  if (pieces_.empty() || number != last)
    pieces_.push_back({number, (number + count - last - 1) % count, start, 0, length_});
  else
    length_ -= pieces_.back().head(head);
  pieces_.back().length += end - start;
  length_ += pieces_.back().head(head) + end - start;
}

void Payload::seal(std::uint8_t* to) const {
  const Sealer sealer(to, length_);
  ThreadPool pool(threads_, length_ / 8);
  // A long run for each thread, or they would wait for each other's page faults.
  const auto first_of = [&](std::size_t share) {
    const std::size_t position = (length_ * share + pool.size() - 1) / pool.size();
    return std::ranges::lower_bound(pieces_, position, {}, &Piece::position);
  };
  pool.run(pool.size(), [&](std::size_t share) {
    for (const Piece& piece : std::span(first_of(share), first_of(share + 1))) {
      std::uint8_t head[2 * kLongestVarint];
      const int size = piece.head(head);
      sealer.write(piece.position, head, size);
      sealer.write(piece.position + size, substreams_[piece.substream].encoder->bytes() + piece.start,
                   piece.length);
    }
  });
  sealer.finish();
}

Decoded decode_payload(const StoredPayload& stored, std::span<const Part> parts, ThreadPool& pool) {
  stored.sealed.verify(pool);
  Decoded decoded;
  decoded.layers.reserve(parts.size());
  std::vector<Wanted> wanted;
  for (const auto& [window, first_substream] : parts) {
    const Layer& layer = *window->layer;
    const std::int64_t first =
        window->first_picture / layer.slab * layer.slab;  // substreams hold whole slabs
    const std::int64_t slabs =
        (window->first_picture + window->pictures - first + layer.slab - 1) / layer.slab;
    LayerMaps& maps =
        decoded.layers.emplace_back(layer, first, std::min(slabs * layer.slab, layer.pictures - first));
    for (std::int64_t substream : window->substreams)
      wanted.push_back({first_substream + substream, &maps, substream});
  }
  std::ranges::sort(wanted, {}, &Wanted::number);
  find_pieces(stored, wanted);
  std::erase_if(wanted, [](const Wanted& substream) { return substream.size == 0; });
  if (pool.size() > 1) std::ranges::sort(wanted, std::greater(), &Wanted::size);
  decoded.memory.resize(wanted.size());
  pool.run(wanted.size(), [&](std::size_t index) {
    const Wanted& substream = wanted[index];
    const Scratch bytes(substream.size + kLongestPass);
    std::memset(substream.copy(stored, bytes.data()), 0, kLongestPass);
    decode_substream(kernels().decoder(stored.entropy), members_of(*substream.maps, substream.substream),
                     bytes.data(), substream.size, decoded.memory[index]);
  });
  return decoded;
}

std::vector<std::vector<std::uint8_t>> read_substreams(const StoredPayload& stored,
                                                       std::span<const std::uint64_t> numbers,
                                                       ThreadPool& pool) {
  stored.sealed.verify(pool);
  std::vector<Wanted> wanted;
  for (std::uint64_t number : numbers) wanted.push_back({number, nullptr, 0});
  find_pieces(stored, wanted);
  std::vector<std::vector<std::uint8_t>> found;
  for (const Wanted& substream : wanted) substream.copy(stored, found.emplace_back(substream.size).data());
  return found;
}

}  // namespace gpc
