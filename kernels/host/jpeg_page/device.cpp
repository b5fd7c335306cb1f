// A JPEG page's pixels on a GPU: the launches of kernels/cuda/jpeg.cu.

#include "../device/layers.h"
#include "page.h"

namespace gpc {
namespace device {
#include "../../cuda/jpeg_records.h"
}  // namespace device

namespace jpeg_page {
namespace {

using device::JpegBlocksRecord;
using device::JpegPixelsRecord;

constexpr DeviceKernel kInverseDct{kPixels, "jpeg", "jpeg_inverse_dct"},
    kMakePixels{kPixels + 1, "jpeg", "jpeg_pixels"};
static_assert(device::kJpegComponents == kMostComponents);

// Lays out each component's samples, one after the other, and gives their bytes.
std::int64_t place_planes(std::span<const Plane> planes, Rect pixels, JpegPixelsRecord& record,
                          std::span<std::int64_t> starts) {
  std::int64_t used = 0;
  for (std::size_t c = 0; c < planes.size(); ++c) {
    const Plane& plane = planes[c];
    const Rect blocks = plane.blocks_for(pixels);
    const int side = 8 >> plane.level, stride = side * blocks.width();
    const std::int64_t origin = used - side * (std::int64_t{blocks.y0} * stride + blocks.x0);
    record.planes[c] = {origin, stride, plane.height, plane.width, plane.down, plane.across, plane.smooth};
    starts[c] = used;
    used +=
        (std::int64_t{side} * blocks.height() * stride + 7) & -8;  // a row of a block is stored as one word
  }
  return used;
}

}  // namespace

void JpegPage::decode_on_device(DeviceWork& work, const StoredPayload& stored, std::uint64_t first_substream,
                                int reduce, Samples out, ThreadPool& pool) const {
  launch_kernels(work, PageMaps(layout, stored, first_substream, reduce, out.rect, pool), out);
}

void JpegPage::launch_kernels(DeviceWork& work, const PageMaps& maps, const Samples& out) const {
  JpegPixelsRecord pixels{.samples = nullptr,
                          .out = out.data,
                          .channel_stride = out.strides[1],
                          .row_stride = out.strides[2],
                          .column_stride = out.strides[3],
                          .y0 = out.rect.y0,
                          .x0 = out.rect.x0,
                          .height = out.rect.height(),
                          .width = out.rect.width(),
                          .components = header.channels,
                          .from_ycbcr = has_ycbcr(layout.colour_space),
                          .first_inverted = first_inverted(layout.colour_space),
                          .planes = {}};
  std::int64_t starts[kMostComponents];
  auto* const samples =
      reinterpret_cast<unsigned char*>(work.allocate(place_planes(maps.planes, out.rect, pixels, starts)));
  pixels.samples = samples;

  for (const auto& [first, window, ac_window, dc_maps, ac_maps] : maps.groups) {
    const Rect& blocks = window.spans[0];
    const Samples dc = dc_samples(*window.layer, blocks, work.allocate(dc_bytes(*window.layer, blocks)));
    synthesise_on_device(work, window, *dc_maps, dc);
    const auto ac = ac_window ? coefficients_on_device(work, *ac_window, *ac_maps) : device::LayerRecord{};
    for (int channel = 0; channel < window.layer->channels; ++channel) {
      JpegBlocksRecord record{.geometry = ac.geometry,
                              .ac = static_cast<const int*>(ac.coefficients),
                              .dc = reinterpret_cast<const short*>(dc.data + channel * dc.strides[1]),
                              .samples = samples + starts[first + channel],
                              .channel = channel,
                              .rows = blocks.height(),
                              .columns = blocks.width(),
                              .level = maps.planes[first].level,
                              .steps = {}};
      std::ranges::copy(layout.components()[first + channel].steps, record.steps);
      work.launch(kInverseDct, ceil_div(record.rows * record.columns, device::kDctBlocks), record,
                  &JpegBlocksRecord::geometry, &JpegBlocksRecord::ac, &JpegBlocksRecord::dc,
                  &JpegBlocksRecord::samples);
    }
  }
  const int tiles =
      ceil_div(pixels.height, device::kPixelTileHeight) * ceil_div(pixels.width, device::kPixelTileWidth);
  work.launch(kMakePixels, tiles, pixels, &JpegPixelsRecord::samples, &JpegPixelsRecord::out);
}

}  // namespace jpeg_page
}  // namespace gpc
