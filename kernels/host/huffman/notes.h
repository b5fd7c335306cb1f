// Notes: the choices of a scan's writer that its coefficients do not tell. Most scans have none.
#pragma once

#include <algorithm>
#include <optional>

#include "../varint.h"
#include "scan.h"

namespace gpc::huffman {

// A note is about one block. The kinds are in the order in which the writer needs them.
enum class Note {
  kLongestRun,  // no end-of-band run of the scan is longer than this
  kNewRun,      // the block starts an end-of-band run, although it could have joined the one before
  kFillerDc,    // a filler block's DC difference, with its sign in the lowest bit
  kFillerAc,    // the number of bits in a filler block's AC codes, and then those bits
  kZeroRuns,    // the needless symbols for 16 zeros that follow the block's last coefficient
  kOverrun,     // by how many blocks the end-of-band run passes the end of the interval
  kPadding,     // the byte whose low bits pad this interval and the later ones
  kJunk,        // the number of bytes before the restart marker, and then those bytes
};

inline std::uint64_t note_key(std::int64_t block, Note kind) { return 8 * block + static_cast<int>(kind); }

// Notes must be added in the order of their keys.
class NoteWriter {
 public:
  void add(std::uint64_t key, std::uint64_t value, std::span<const std::uint8_t> attached = {}) {
    std::uint8_t fields[2 * kLongestVarint];
    int size = write_varint(key - key_, fields);
    size += write_varint(value, fields + size);
    bytes.insert(bytes.end(), fields, fields + size);
    bytes.insert(bytes.end(), attached.begin(), attached.end());
    key_ = key;
  }

  Bytes bytes;

 private:
  std::uint64_t key_ = 0;
};

class NoteReader {
 public:
  explicit NoteReader(std::span<const std::uint8_t> bytes) : bytes_(bytes) { advance(); }

  // The value of this note, if it is the next.
  std::optional<std::uint64_t> take(std::int64_t block, Note kind) {
    if (note_key(block, kind) != key_) [[likely]]
      return std::nullopt;
    const std::uint64_t value = number();
    const std::uint64_t size = kind == Note::kJunk ? value : kind == Note::kFillerAc ? (value + 7) / 8 : 0;
    if (size > bytes_.size() - position_) throw Damaged("a scan's notes are cut short");
    attached = bytes_.subspan(position_, size);
    position_ += size;
    advance();
    return value;
  }

  std::span<const std::uint8_t> attached;  // the bytes of the note that was taken last

 private:
  std::uint64_t number() {
    const auto value = read_varint([&](std::size_t at) { return bytes_[at]; }, bytes_.size(), position_);
    if (!value) throw Damaged("a scan's notes are cut short");
    return *value;
  }

  void advance() { key_ = position_ < bytes_.size() ? key_ + number() : ~std::uint64_t{0}; }

  std::span<const std::uint8_t> bytes_;
  std::size_t position_ = 0;
  std::uint64_t key_ = 0;
};

}  // namespace gpc::huffman
