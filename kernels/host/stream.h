// One stream: its prologue, then every chunk's passes, plane by plane. What every coder shares.
#pragma once

#include <memory>
#include <span>

#include "geometry.h"
#include "memory.h"
#include "shape.h"

namespace gpc {

enum Pass { kLip, kLis2, kLis4, kRefinement, kPasses };

// The most that one pass of one chunk takes, with room for a last 8-byte access.
constexpr std::size_t kLongestPass = 1280;

struct Member {
  const Chunk* chunk;
  const Shape* shape;
  ChunkMaps* maps;
  int shift;

  // Whether it takes part in a plane of the stream.
  bool codes(int plane) const { return plane >= shift && plane - shift < kMaxPlanes; }
};

// A stream's chunks in coding order.
std::vector<Member> members_of(LayerMaps& maps, std::int64_t stream);

class StreamEncoder {
 public:
  explicit StreamEncoder(std::vector<Member> members);
  virtual ~StreamEncoder() = default;

  int planes() const { return planes_; }
  const std::uint8_t* bytes() const { return buffer_.data(); }
  // How many bytes are final after this pass, which is coded now if it has not been.
  std::size_t length_after(int plane, int pass);

 protected:
  // Codes one pass of every member, and moves `length_` past the bytes that are now final.
  virtual void code(int plane, int pass) = 0;
  // After the last pass: makes every byte final.
  virtual void finish() = 0;
  // Makes room for this many more bytes after `length_`. Keeps the 8 that follow it.
  void reserve(std::size_t more) {
    if (length_ + more > buffer_.size()) grow(length_ + more);
  }

  std::vector<Member> members_;
  Block buffer_;
  std::size_t length_ = 0;

 private:
  void grow(std::size_t size);

  int planes_ = 0;
  int lowest_plane_ = 0;  // that the maps hold
  std::vector<std::size_t> lengths_;
};

// Where a decoder ran out of bits: in which plane, and the member and block that its refinement reached.
struct Stop {
  int plane;
  std::size_t member;
  int blocks;
};

// Decodes `size` bytes that follow the prologue, and that are followed by kLongestPass zeros. A member that
// becomes significant gets `top`, `occupied`, and maps from the arena, with `planes` at plane 0.
using StreamDecoder = Stop (*)(std::span<const Member> members, int planes, const std::uint8_t* bytes,
                               std::size_t size, Arena& arena);

// Reads the prologue, runs the decoder, and tells each member's maps where they end.
void decode_stream(StreamDecoder decoder, std::span<const Member> members, const std::uint8_t* bytes,
                   std::size_t size, Arena& arena);

}  // namespace gpc
