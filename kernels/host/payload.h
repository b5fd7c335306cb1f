// The payload: substreams interleaved by importance as pieces, and taken apart again.
#pragma once

#include <optional>

#include "checkpoints.h"
#include "geometry.h"
#include "substream.h"
#include "thread_pool.h"

namespace gpc {

// A payload that is being made: add its substreams, code them, and then seal it.
class Payload {
 public:
  // Substreams are numbered in the order in which they are added.
  Payload() = default;
  Payload(Payload&&) = default;

  void add(LayerMaps& maps, Entropy entropy);
  void add_precoded(std::span<const std::uint8_t> bytes, std::span<const std::size_t> ends);
  // Codes the substreams until they end or fill `byte_budget`. The maps are not needed afterwards.
  void code(std::optional<std::size_t> byte_budget, ThreadPool& pool);

  std::size_t length() const { return length_; }
  bool complete() const { return complete_; }
  // Writes sealed_size(length()) bytes.
  void seal(std::uint8_t* to) const;

 private:
  struct Substream {
    std::unique_ptr<SubstreamEncoder> encoder;
    int rank;
    std::size_t sent = 0;
  };
  struct Piece {
    std::size_t substream, skipped, start, length;
    std::size_t position;  // of its head in the payload
    int head(std::uint8_t* to) const;
  };

  bool interleave(const std::vector<std::size_t>& numbers, std::optional<std::size_t> byte_budget,
                  ThreadPool& pool);
  void send(std::size_t number, std::size_t end);

  std::vector<Substream> substreams_;
  std::vector<Piece> pieces_;
  std::size_t length_ = 0;
  bool complete_ = true;
  int threads_ = 1;
};

// What a decoder reads of a file.
struct StoredPayload {
  Sealed sealed;
  std::uint64_t substreams;
  Entropy entropy;
};

// A window of one layer, and the number in the file of that layer's first substream.
struct Part {
  const Window* window;
  std::uint64_t first_substream;
};

// The maps of what each part needs, and the memory that holds them.
struct Decoded {
  std::vector<LayerMaps> layers;
  std::vector<Arena> memory;
};

Decoded decode_payload(const StoredPayload& stored, std::span<const Part> parts, ThreadPool& pool);

// Checks the CRCs, and gives as many bytes as there are of each of these substreams, whose numbers rise.
std::vector<std::vector<std::uint8_t>> read_substreams(const StoredPayload& stored,
                                                       std::span<const std::uint64_t> numbers,
                                                       ThreadPool& pool);

}  // namespace gpc
