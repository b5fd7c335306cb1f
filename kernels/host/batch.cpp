#include "batch.h"

#include "pyramid.h"

namespace gpc {

void DecodeItem::stage(char* address) {
  const std::ptrdiff_t item = size_of(out.type), row = item * out.rect.width(),
                       plane = row * out.rect.height();
  out.data = address;
  out.strides = {0, plane, row, item};
  const PageHeader& header = file.page->header;
  const bool one_fills_all = header.channels != resize->channels && header.colour_model < PageHeader::kRgb;
  resize->source = {address, {one_fills_all ? 0 : plane, row, item}};
}

void for_each_item(std::span<const std::int64_t> samples, int threads, Poll poll,
                   const std::function<void(std::size_t, ThreadPool&)>& job) {
  constexpr std::int64_t kHuge = 1 << 25, kItemCost = 1 << 12;
  std::vector<std::size_t> shared;
  std::int64_t work = 0;
  for (std::size_t item = 0; item < samples.size(); ++item) {
    if (samples[item] >= kHuge || samples.size() == 1) {
      ThreadPool pool(threads, samples[item], poll);
      job(item, pool);
    } else {
      shared.push_back(item), work += samples[item] + kItemCost;
    }
  }
  if (shared.empty()) return;
  ThreadPool pool(static_cast<int>(std::min<std::size_t>(threads, shared.size())), work, poll);
  const int each = threads / pool.size();
  pool.run(shared.size(), [&](std::size_t place) {
    ThreadPool own(each, samples[shared[place]]);
    job(shared[place], own);
  });
}

void decode_item(DecodeItem& item, ThreadPool& pool) try {
  Scratch staged;
  if (item.resize) item.stage((staged = Scratch(item.staged_bytes())).data<char>());
  // The geometry goes with the page, while its memory is still in the cache for the next item's.
  const File file = std::move(item.file);
  file.page->decode(file.stored(), 0, item.level, item.out, pool);
  if (item.resize) resize(*item.resize, pool);
  item.done = true;
} catch (const Damaged&) {
}

Payload encode_item(const EncodeItem& item, ThreadPool& pool) {
  LayerMaps maps(item.page->layer(), 0, 1);
  const Scratch memory = analyse_layer(item.in, maps, pool);
  Payload payload;
  payload.add(maps, item.entropy);
  payload.code(item.byte_budget, pool);
  return payload;
}

}  // namespace gpc
