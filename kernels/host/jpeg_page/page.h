// The page that holds a JPEG's quantised DCT coefficients: gpucodec/_pages/jpeg/.
#pragma once

#include <deque>

#include "../device/decoding.h"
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

class JpegPage final : public Page, public DevicePage {
 public:
  JpegPage(const PageHeader& fields, int coding, FieldReader& reader)
      : Page(fields), layout(header, coding, reader) {}

  std::uint64_t substreams() const override;
  int deepest() const override { return kLevels; }
  int smooth_levels() const override { return kLevels; }
  void decode(const StoredPayload& stored, std::uint64_t first_substream, int reduce, Samples out,
              ThreadPool& pool) const override;
  void decode_on_device(DeviceWork& work, const StoredPayload& stored, std::uint64_t first_substream,
                        int reduce, Samples out, ThreadPool& pool) const override;

  // The device's part of `decode_on_device`.
  void launch_kernels(DeviceWork& work, const PageMaps& maps, const Samples& out) const;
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
