#include "pyramid.h"

#include <algorithm>
#include <limits>

#include "kernels.h"

namespace gpc {
namespace {

// A job's size in samples of the finer level. Its rows in work then stay in the L2 cache, and its halo is
// a small part of it. Forward DCT jobs must hold whole chunks of the DC band: 32 blocks of 16.
constexpr int kJobHeight = 512, kJobWidth = 1024;

Type arithmetic(const Layer& layer, int level) {
  return !layer.transform->reversible                ? Type::kFloat
         : std::max(level, 1) <= layer.narrow_levels ? Type::kInt16
                                                     : Type::kInt32;
}

// The low band between two levels.
struct LowBand {
  Scratch memory;
  Samples samples{};

  LowBand() = default;
  // Chains write and read whole runs of 16 samples. Where they write, rows are padded to that. Where they
  // read, a run may reach into the next row, or into a margin of zeros.
  LowBand(const Layer& layer, int level, std::int64_t first_picture, std::int64_t pictures, Rect rect,
          Direction direction) {
    constexpr std::size_t kMargin = 64;
    const Type type = arithmetic(layer, level);
    const std::ptrdiff_t item = size_of(type),
                         row = item * round_up(rect.width(), direction == kForward ? 16 : 1),
                         plane = row * rect.height();
    const int high = type == Type::kInt16 ? 32767 : std::numeric_limits<int>::max();
    const std::size_t size = pictures * layer.channels * plane;
    memory = Scratch(size + 2 * kMargin);
    std::fill_n(memory.data(), kMargin, 0), std::fill_n(memory.data() + kMargin + size, kMargin, 0);
    samples = {memory.data<char>() + kMargin,
               type,
               {layer.channels * plane, plane, row, item},
               first_picture,
               rect,
               -high,
               high,
               0,
               false};
  }
};

// Runs `model` over its rectangle, cut along a grid of `height` x `width`, in every picture and channel.
void run_jobs(void (*kernel)(const TransformJob&), const TransformJob& model, std::int64_t pictures,
              int height, int width, ThreadPool& pool) {
  const Layer& layer = *model.maps->layer;
  const Rect& rect = model.rect;
  const int joint = layer.colour ? 3 : 1, groups = layer.channels - joint + 1;
  const int y0 = rect.height() <= height ? rect.y0 : rect.y0 / height * height;
  const int x0 = rect.width() <= width ? rect.x0 : rect.x0 / width * width;
  const std::int64_t rows = ceil_div(rect.y1 - y0, height), columns = ceil_div(rect.x1 - x0, width);
  pool.run(pictures * rows * columns * groups, [&](std::int64_t index) {
    TransformJob job = model;
    const int group = static_cast<int>(index % groups);
    const int x = x0 + static_cast<int>(index / groups % columns) * width;
    const int y = y0 + static_cast<int>(index / groups / columns % rows) * height;
    job.picture += index / groups / columns / rows;
    job.channel = group ? group + joint - 1 : 0;
    job.channels = group ? 1 : joint;
    job.rect = {std::max(y, rect.y0), std::min(y + height, rect.y1), std::max(x, rect.x0),
                std::min(x + width, rect.x1)};
    kernel(job);
  });
}

}  // namespace

Scratch allocate_maps(LayerMaps& maps) {
  const Layer& layer = *maps.layer;
  const auto words_of = [&](const Chunk& chunk) {
    return (layer.bands[chunk.band].planes + 1) * chunk.blocks();
  };
  std::size_t words = 0;
  for (const Chunk& chunk : layer.chunks) words += words_of(chunk);
  Scratch memory(layer.pictures * words * sizeof(Word));
  Word* next = memory.data<Word>();
  ChunkMaps* each = maps.chunks.data();
  for (std::int64_t picture = 0; picture < layer.pictures; ++picture) {
    for (const Chunk& chunk : layer.chunks) {
      *each++ = {next, next + chunk.blocks(), 0, 0, 0, 0};
      next += words_of(chunk);
    }
  }
  return memory;
}

Scratch analyse_layer(const Samples& samples, LayerMaps& maps, ThreadPool& pool) {
  const Layer& layer = *maps.layer;
  Scratch memory = allocate_maps(maps);
  TransformJob job{&maps, 0, 0, 0, 0, samples.rect, &samples, nullptr, arithmetic(layer, 0), 1};
  if (layer.is_dct() || layer.levels == 0) {
    const int block = 1 << layer.levels;
    job.rect = {0, round_up(layer.height, block), 0, round_up(layer.width, block)};
    run_jobs(kernels().analyse, job, layer.pictures, kJobHeight, kJobWidth, pool);
    return memory;
  }
  LowBand fine;
  for (job.level = 1; job.level <= layer.levels; ++job.level) {
    job.rect = {0, ceil_shift(layer.height, job.level), 0, ceil_shift(layer.width, job.level)};
    job.arithmetic = arithmetic(layer, job.level);
    LowBand coarse;
    if (job.level < layer.levels) coarse = LowBand(layer, job.level, 0, layer.pictures, job.rect, kForward);
    job.coarse = job.level < layer.levels ? &coarse.samples : nullptr;
    run_jobs(kernels().analyse, job, layer.pictures, kJobHeight / 2, kJobWidth / 2, pool);
    fine = std::move(coarse);
    job.fine = &fine.samples;
  }
  return memory;
}

void synthesise_window(const Window& window, LayerMaps& maps, const Samples& out, ThreadPool& pool) {
  const Layer& layer = *maps.layer;
  TransformJob job{
      &maps,      window.first_picture, 0, 0, 0, out.rect, &out, nullptr, arithmetic(layer, layer.levels),
      window.gain};
  if (layer.is_dct() || window.level == layer.levels) {
    job.level = layer.is_dct() ? window.level : 0;
    return run_jobs(kernels().synthesise, job, window.pictures, kJobHeight, kJobWidth, pool);
  }
  LowBand coarse;
  for (job.level = layer.levels; job.level > window.level; --job.level) {
    const bool last = job.level == window.level + 1;
    job.rect = window.spans[job.level - 1];
    job.arithmetic = arithmetic(layer, job.level);
    LowBand fine;
    if (!last)
      fine = LowBand(layer, job.level - 1, window.first_picture, window.pictures, job.rect, kInverse);
    job.fine = last ? &out : &fine.samples;
    job.gain = last ? window.gain : 1;
    run_jobs(kernels().synthesise, job, window.pictures, kJobHeight, kJobWidth, pool);
    coarse = std::move(fine);
    job.coarse = &coarse.samples;
  }
}

}  // namespace gpc
