// A page of a file, as the extension decodes it without help from Python. Each kind of page is a subclass.
#pragma once

#include <algorithm>
#include <memory>
#include <span>

#include "geometry.h"
#include "payload.h"
#include "thread_pool.h"
#include "varint.h"

namespace gpc {

// Reads a header's fields in order, and throws Damaged past their end.
class FieldReader {
 public:
  explicit FieldReader(std::span<const std::uint8_t> bytes) : bytes_(bytes) {}

  std::size_t position() const { return position_; }
  std::size_t left() const { return bytes_.size() - position_; }
  std::span<const std::uint8_t> take(std::size_t count) {
    require(count <= left());
    position_ += count;
    return bytes_.subspan(position_ - count, count);
  }
  int byte() { return take(1)[0]; }
  std::uint64_t varint() {
    const auto value = read_varint([&](std::size_t at) { return bytes_[at]; }, bytes_.size(), position_);
    require(value.has_value());
    return *value;
  }
  // Python reads a header that fails here again, to say what is wrong with it.
  static void require(bool condition) {
    if (!condition) throw Damaged("its header is invalid");
  }

 private:
  std::span<const std::uint8_t> bytes_;
  std::size_t position_ = 0;
};

// The fields that every page starts with, as in gpucodec/_format/page.py, for a page of one picture.
struct PageHeader {
  enum Dtype { kBool, kUint8, kInt8, kUint16, kInt16 };
  enum ColourModel { kOther, kGray, kGrayAlpha, kRgb, kRgba, kCmyk };

  int dtype;         // its code in the header
  int axes;          // 2, or 3 with the channel axis
  int channel_axis;  // -1 for none
  int colour_model, orientation;
  int channels, height, width;

  std::int64_t pixels() const { return std::int64_t{height} * width; }
  // For dtypes up to int16. Bools are bytes.
  Type type() const { return Type(std::max(0, dtype - 1)); }
};

class Page {
 public:
  explicit Page(const PageHeader& fields) : header(fields) {}
  virtual ~Page() = default;

  virtual std::uint64_t substreams() const = 0;
  // The most halvings that `decode` can do.
  virtual int deepest() const = 0;
  // So many halvings are low-passed, and so can stand for the picture when it is resized.
  virtual int smooth_levels() const { return 0; }
  // Whether a reduced sample lies at the centre of its box, and not on the box's first sample.
  virtual bool centred() const { return true; }
  // Fills `out`, whose `rect` is counted in the picture after `reduce` halvings. The page sets the level
  // shift, the limits and the colour flag of `out` for itself.
  virtual void decode(const StoredPayload& stored, std::uint64_t first_substream, int reduce, Samples out,
                      ThreadPool& pool) const = 0;

  const PageHeader header;
};

}  // namespace gpc
