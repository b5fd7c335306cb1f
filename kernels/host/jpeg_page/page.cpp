#include "page.h"

#include <atomic>
#include <bit>

#include "../kernels.h"
#include "../pyramid.h"

namespace gpc {
namespace jpeg_page {
namespace {

// Each job of rows does again the blocks around it that smooth upsampling needs, so one thread has tall jobs.
constexpr int kSharedJobHeight = 256, kLoneJobHeight = 2048;

const Loops& loops() {
#ifdef GPC_X86
  if (std::string_view(kernels().name) != kPortable.name) return kAvx2Loops;
#endif
  return kPortableLoops;
}

// Calls job(piece) for the pieces into which a grid of `height` x `width` cuts a rectangle. An axis that is
// no longer than the grid's is not cut.
template <class Job>
void for_pieces(Rect rect, int height, int width, ThreadPool& pool, const Job& job) {
  const int y0 = rect.height() <= height ? rect.y0 : rect.y0 / height * height;
  const int x0 = rect.width() <= width ? rect.x0 : rect.x0 / width * width;
  const int columns = ceil_div(rect.x1 - x0, width);
  pool.run(std::int64_t{ceil_div(rect.y1 - y0, height)} * columns, [&](std::int64_t index) {
    const int y = y0 + static_cast<int>(index / columns) * height,
              x = x0 + static_cast<int>(index % columns) * width;
    job(Rect{std::max(y, rect.y0), std::min(y + height, rect.y1), std::max(x, rect.x0),
             std::min(x + width, rect.x1)});
  });
}

// The DC coefficients of a rectangle of a group's blocks.
struct DcPicture {
  DcPicture() = default;
  DcPicture(const Layer& layer, Rect rect) {
    const std::ptrdiff_t row = 2 * rect.width(), plane = row * rect.height();
    memory = Scratch(layer.channels * plane);
    samples = {memory.data<char>(), layer.type, {0, plane, row, 2}, 0, rect, layer.low, layer.high, 0, false};
  }

  Scratch memory;
  Samples samples{};
};

// The coefficients that some pixels need, decoded from a payload.
class DecodedCoefficients {
 public:
  DecodedCoefficients(const Layout& layout, const Needs& needs, const StoredPayload& stored, ThreadPool& pool)
      : decoded_(decode_payload(stored, needs.parts, pool)) {
    std::size_t part = 0;
    for (const Group& group : layout.groups()) {
      const Window& window = needs.windows[part];
      DcPicture& dc = dc_[group.first_component] = DcPicture(group.dc, window.spans[0]);
      synthesise_window(window, decoded_.layers[part++], dc.samples, pool);
      LayerMaps* ac =
          needs.planes[group.first_component].level < kLevels ? &decoded_.layers[part++] : nullptr;
      for (int channel = 0, c = group.first_component; channel < group.dc.channels; ++channel, ++c)
        components[c] = {&dc.samples, ac, channel, &layout.components()[c].steps};
    }
  }

  std::array<Coefficients, kMostComponents> components{};

 private:
  Decoded decoded_;
  std::array<DcPicture, kMostComponents> dc_;
};

// Calls body(job) for jobs that cover a component's blocks.
template <class Body>
void for_blocks(const Component& component, const Coefficients& layers, std::span<std::int16_t> blocks,
                ThreadPool& pool, const Body& body) {
  const int rows = ceil_shift(component.height, 3), columns = ceil_shift(component.width, 3);
  if (blocks.size() != std::size_t{64} * rows * columns)
    throw std::invalid_argument("the coefficients do not have the frame's shape");
  for_pieces({0, rows, 0, columns}, kJobBlocks, kJobBlocks, pool,
             [&](Rect rect) { body(BlockJob{layers, blocks.data(), columns, rect}); });
}

}  // namespace

// Halvings that would only undo a component's upsampling are left out, and so is that upsampling.
Plane::Plane(const Component& component, int reduce) {
  const int spared =
      std::min(reduce, std::countr_zero(static_cast<unsigned>(component.down | component.across)));
  level = reduce - spared;
  height = ceil_shift(component.height, level), width = ceil_shift(component.width, level);
  down = component.down >> spared, across = component.across >> spared;
  smooth = down <= 2 && (across == 1 ? down == 2 : across == 2 && width > 2);
}

Rect Plane::samples_for(Rect pixels) const {
  const int above = smooth && down == 2, beside = smooth && across == 2;
  return {std::max(pixels.y0 - above, 0) / down, std::min(ceil_div(pixels.y1 + above, down), height),
          std::max(pixels.x0 - beside, 0) / across, std::min(ceil_div(pixels.x1 + beside, across), width)};
}

Rect Plane::blocks_for(Rect pixels) const {
  const Rect rect = samples_for(pixels);
  const int bits = kLevels - level;
  return {rect.y0 >> bits, ceil_shift(rect.y1, bits), rect.x0 >> bits, ceil_shift(rect.x1, bits)};
}

Needs::Needs(const Layout& layout, std::uint64_t first_substream, int reduce, Rect pixels) {
  for (const Component& component : layout.components()) planes.emplace_back(component, reduce);
  windows.reserve(2 * layout.groups().size());
  for (const Group& group : layout.groups()) {
    const Plane& plane = planes[group.first_component];
    parts.push_back({&windows.emplace_back(group.dc, 0, 1, 0, plane.blocks_for(pixels)), first_substream});
    first_substream += group.dc.substreams();
    if (plane.level < kLevels)
      parts.push_back(
          {&windows.emplace_back(group.ac, 0, 1, plane.level, plane.samples_for(pixels)), first_substream});
    first_substream += group.ac.substreams();
  }
}

std::uint64_t JpegPage::substreams() const {
  std::uint64_t count = 0;
  for (const Group& group : layout.groups()) count += group.dc.substreams() + group.ac.substreams();
  return count;
}

void JpegPage::decode(const StoredPayload& stored, std::uint64_t first_substream, int reduce, Samples out,
                      ThreadPool& pool) const {
  const Needs needs(layout, first_substream, reduce, out.rect);
  const DecodedCoefficients coefficients(layout, needs, stored, pool);
  const int job_height = pool.size() > 1 ? kSharedJobHeight : kLoneJobHeight;
  for_pieces(out.rect, job_height >> reduce, kJobWidth >> reduce, pool, [&](Rect rect) {
    loops().make_pixels({layout.colour_space, needs.planes, coefficients.components, &out, rect});
  });
}

bool JpegPage::split(Blocks blocks, NewMaps& maps, ThreadPool& pool) const {
  std::atomic<bool> in_range = true;
  for (const Group& group : layout.groups()) {
    const DcPicture dc(group.dc, {0, group.dc.height, 0, group.dc.width});
    LayerMaps& dc_maps = maps.layers.emplace_back(group.dc, 0, 1);
    LayerMaps& ac_maps = maps.layers.emplace_back(group.ac, 0, 1);
    maps.memory.push_back(allocate_maps(ac_maps));
    for (int channel = 0, c = group.first_component; channel < group.dc.channels; ++channel, ++c) {
      const Component& component = layout.components()[c];
      for_blocks(component, {&dc.samples, &ac_maps, channel, &component.steps}, blocks[c], pool,
                 [&](const BlockJob& job) {
                   if (!loops().split_blocks(job)) in_range = false;
                 });
    }
    if (!in_range) return false;
    maps.memory.push_back(analyse_layer(dc.samples, dc_maps, pool));
  }
  return true;
}

void JpegPage::join(const StoredPayload& stored, std::uint64_t first_substream, Blocks blocks,
                    ThreadPool& pool) const {
  const Needs needs(layout, first_substream, 0, {0, header.height, 0, header.width});
  const DecodedCoefficients coefficients(layout, needs, stored, pool);
  for (int c = 0; c < header.channels; ++c)
    for_blocks(layout.components()[c], coefficients.components[c], blocks[c], pool, loops().join_blocks);
}

}  // namespace jpeg_page

std::unique_ptr<Page> read_jpeg_page(const PageHeader& header, int coding, FieldReader& reader) {
  return std::make_unique<jpeg_page::JpegPage>(header, coding, reader);
}

}  // namespace gpc
