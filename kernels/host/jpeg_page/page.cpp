#include "page.h"

#include <atomic>
#include <string_view>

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
  DcPicture(const Layer& layer, Rect blocks)
      : memory(dc_bytes(layer, blocks)), samples(dc_samples(layer, blocks, memory.data<char>())) {}

  Scratch memory;
  Samples samples;
};

// Each component's coefficients, with the transform of the DC layers undone.
class PageCoefficients {
 public:
  PageCoefficients(const Layout& layout, const PageMaps& maps, ThreadPool& pool) {
    for (const auto& [first, window, ac_window, dc_maps, ac_maps] : maps.groups) {
      const Samples& dc = dc_[first].emplace(*window.layer, window.spans[0]).samples;
      synthesise_window(window, *dc_maps, dc, pool);
      for (int channel = 0; channel < window.layer->channels; ++channel)
        components[first + channel] = {&dc, ac_maps, channel, &layout.components()[first + channel].steps};
    }
  }

  std::array<Coefficients, kMostComponents> components{};

 private:
  std::array<std::optional<DcPicture>, kMostComponents> dc_;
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

std::uint64_t JpegPage::substreams() const {
  std::uint64_t count = 0;
  for (const Group& group : layout.groups()) count += group.dc.substreams() + group.ac.substreams();
  return count;
}

void JpegPage::decode(const StoredPayload& stored, std::uint64_t first_substream, int reduce, Samples out,
                      ThreadPool& pool) const {
  const PageMaps maps(layout, stored, first_substream, reduce, out.rect, pool);
  const PageCoefficients coefficients(layout, maps, pool);
  const int job_height = pool.size() > 1 ? kSharedJobHeight : kLoneJobHeight;
  for_pieces(out.rect, job_height >> reduce, kJobWidth >> reduce, pool, [&](Rect rect) {
    loops().make_pixels({layout.colour_space, maps.planes, coefficients.components, &out, rect});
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
  const PageMaps maps(layout, stored, first_substream, 0, {0, header.height, 0, header.width}, pool);
  const PageCoefficients coefficients(layout, maps, pool);
  for (int c = 0; c < header.channels; ++c)
    for_blocks(layout.components()[c], coefficients.components[c], blocks[c], pool, loops().join_blocks);
}

}  // namespace jpeg_page

std::unique_ptr<Page> read_jpeg_page(const PageHeader& header, int coding, FieldReader& reader) {
  return std::make_unique<jpeg_page::JpegPage>(header, coding, reader);
}

}  // namespace gpc
