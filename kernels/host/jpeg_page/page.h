// The page that holds a JPEG's quantised DCT coefficients: gpucodec/_pages/jpeg/.
#pragma once

#include <deque>

#include "loops.h"

namespace gpc {
namespace jpeg_page {

// Each component's coefficients, as [block row, block column, 64].
using Blocks = std::span<const std::span<std::int16_t>>;

// The maps of layers that are about to be coded, and the memory that holds them.
struct NewMaps {
  std::deque<LayerMaps> layers;
  std::vector<Scratch> memory;
};

// What some pixels need of a page's layers.
struct Needs {
  Needs(const Layout& layout, std::uint64_t first_substream, int reduce, Rect pixels);
  Needs(const Needs&) = delete;

  std::vector<Plane> planes;  // by component
  // For each group, the window of its DC layer, and then that of its AC layer unless the plane's level is 3.
  std::vector<Window> windows;
  std::vector<Part> parts;  // of those windows
};

class JpegPage final : public Page {
 public:
  JpegPage(const PageHeader& fields, int coding, FieldReader& reader)
      : Page(fields), layout(header, coding, reader) {}

  std::uint64_t substreams() const override;
  int deepest() const override { return kLevels; }
  int smooth_levels() const override { return kLevels; }
  void decode(const StoredPayload& stored, std::uint64_t first_substream, int reduce, Samples out,
              ThreadPool& pool) const override;

  // Adds the maps of the page's layers. False if builds of libjpeg-turbo would not agree on the pixels.
  bool split(Blocks blocks, NewMaps& maps, ThreadPool& pool) const;
  // Fills the blocks from a payload.
  void join(const StoredPayload& stored, std::uint64_t first_substream, Blocks blocks,
            ThreadPool& pool) const;

  const Layout layout;
};

}  // namespace jpeg_page

// Reads the fields that follow the coding byte, and throws Damaged if they are invalid.
std::unique_ptr<Page> read_jpeg_page(const PageHeader& header, int coding, FieldReader& reader);

}  // namespace gpc
