// One substream: its prologue, then every chunk's passes, plane by plane. What every coder shares.
#pragma once

#include <algorithm>
#include <memory>
#include <span>

#include "geometry.h"
#include "memory.h"
#include "shape.h"

namespace gpc {

enum Pass { kLip, kLis2, kLis4, kRefinement, kPasses };

// The most that one pass of one chunk takes, with room for a last 8-byte access.
constexpr std::size_t kLongestPass = 1280;

// A chunk as one of the chunks of a substream.
struct Member {
  const Layer* layer;
  const Chunk* chunk;
  const Shape* shape;
  ChunkMaps* maps;
  int shift;

  const Band& band() const { return layer->bands[chunk->band]; }
  // Whether it takes part in a plane of the substream.
  bool codes(int plane) const { return plane >= shift && plane - shift < kMaxPlanes; }
};

// A substream's chunks in coding order.
std::vector<Member> members_of(LayerMaps& maps, std::int64_t substream);

// A substream's last pass, and how far it goes: gpucodec/_format/marks.py. By default, the very end.
struct Mark {
  int plane = 0, pass = kRefinement, blocks = 64;
  std::uint64_t members = ~std::uint64_t{0};

  static Mark of(std::uint64_t number) {
    const int low = static_cast<int>(number & 0x7fff);
    return {low & 63, low >> 6 & 3, low >> 8, number >> 15};
  }
  bool is_at(int in_plane, int in_pass) const { return in_plane == plane && in_pass == pass; }
  // How many of `all` members take part in a pass.
  std::size_t reach(int in_plane, int in_pass, std::size_t all) const {
    return is_at(in_plane, in_pass) ? std::min<std::uint64_t>(members, all) : all;
  }
};

// Codes one substream, as far as the interleaving asks for it.
class SubstreamEncoder {
 public:
  explicit SubstreamEncoder(std::vector<Member> members);
  // A substream that is coded already. Its parts end at `ends`, which take the places of planes.
  static std::unique_ptr<SubstreamEncoder> precoded(std::span<const std::uint8_t> bytes,
                                                    std::span<const std::size_t> ends);
  virtual ~SubstreamEncoder() = default;

  // Ends the substream at the mark with this number, unless it is 0. Call it before any pass is coded.
  void stop_at(std::uint64_t mark) { mark_ = mark; }
  int planes() const { return planes_; }
  const std::uint8_t* bytes() const { return buffer_.data(); }
  // How many bytes are final after this pass, which is coded now if it has not been.
  std::size_t length_after(int plane, int pass);

 protected:
  // Between the prologue and the first pass.
  virtual void begin() {}
  // Codes one pass of every member, and moves `length_` past the bytes that are now final.
  virtual void code(int plane, int pass) = 0;
  // After the last pass: makes every byte final.
  virtual void finish() = 0;
  // Makes room for this many more bytes after `length_`. Keeps the 8 that follow it.
  void reserve(std::size_t more) {
    if (length_ + more > buffer_.size()) grow(length_ + more);
  }

  std::vector<Member> members_;
  Scratch buffer_;
  std::size_t length_ = 0;

 private:
  void write_prologue();
  void grow(std::size_t size);

  std::uint64_t mark_ = 0;
  bool finished_ = false;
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
using SubstreamDecoder = Stop (*)(std::span<const Member> members, int planes, const Mark& mark,
                                  const std::uint8_t* bytes, std::size_t size, Arena& arena);

// Reads the prologue, runs the decoder, and tells each member's maps where they end.
void decode_substream(SubstreamDecoder decoder, std::span<const Member> members, const std::uint8_t* bytes,
                      std::size_t size, Arena& arena);

}  // namespace gpc
