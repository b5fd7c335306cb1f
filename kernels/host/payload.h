// The payload: streams interleaved by importance as pieces, and taken apart again.
#pragma once

#include <optional>

#include "checkpoints.h"
#include "geometry.h"
#include "stream.h"
#include "team.h"

namespace gpc {

class Payload {
 public:
  // Codes the layers' streams until they end or fill `room`. The maps are not needed afterwards.
  Payload(std::span<LayerMaps> layers, Entropy entropy, std::optional<std::size_t> room, Team& team);
  Payload(Payload&&) = default;

  std::size_t length() const { return length_; }
  bool complete() const { return complete_; }
  // Writes sealed_size(length()) bytes.
  void seal(std::uint8_t* to) const;

 private:
  struct Stream {
    std::unique_ptr<StreamEncoder> encoder;
    std::size_t sent = 0;
  };
  struct Piece {
    std::size_t stream, skipped, start, length;
    std::size_t position;  // of its head in the payload
    int head(std::uint8_t* to) const;
  };

  bool interleave(const std::vector<std::size_t>& numbers, std::optional<std::size_t> room, Team& team);
  void send(std::size_t number, std::size_t end);

  std::vector<Stream> streams_;
  std::vector<Piece> pieces_;
  std::size_t length_ = 0;
  bool complete_ = true;
  int threads_;
};

struct Source {
  Sealed sealed;
  std::uint64_t streams;
  Entropy entropy;
};

struct Part {
  const Window* window;
  std::uint64_t first_stream;
};

// The maps of what each part needs, and the memory that holds them.
struct Decoded {
  std::vector<LayerMaps> layers;
  std::vector<Arena> memory;
};

Decoded decode_payload(const Source& source, std::span<const Part> parts, Team& team);

}  // namespace gpc
