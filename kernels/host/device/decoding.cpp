#include "decoding.h"

#include "layers.h"
#include "resize.h"
#include "staging.h"

namespace gpc {
namespace {

bool has_kernels(const Page& page) {
  return dynamic_cast<const SamplePage*>(&page) || dynamic_cast<const DevicePage*>(&page);
}

void decode_with_kernels(DeviceWork& work, const DecodeItem& item, const Samples& out, ThreadPool& pool) {
  const Page* page = item.file.page.get();
  if (const auto* own = dynamic_cast<const DevicePage*>(page))
    return own->decode_on_device(work, item.file.stored(), 0, item.level, out, pool);
  const Window window(static_cast<const SamplePage*>(page)->layer(), 0, 1, item.level, out.rect);
  const Part part{&window, 0};
  Decoded decoded = decode_payload(item.file.stored(), {&part, 1}, pool);
  synthesise_on_device(work, window, decoded.layers[0], out);
}

// The host decodes into the upload, and the resizing kernel puts the samples in their place.
void decode_and_upload(DeviceWork& work, DecodeItem& item, ThreadPool& pool) {
  if (!item.resize) {
    const Samples& out = item.out;
    const auto unchanged = [](int length) { return ResizeAxis{0, 1, length, length, true}; };
    item.resize = ResizeJob{{},
                            {out.data, {out.strides[1], out.strides[2], out.strides[3]}},
                            item.file.page->header.channels,
                            ResizeType(out.type),
                            unchanged(out.rect.height()),
                            unchanged(out.rect.width())};
  }
  const auto table = work.table<char>(item.staged_bytes());
  item.stage(table.data);
  item.file.page->decode(item.file.stored(), 0, item.level, item.out, pool);
  item.stage(table.address);
}

void decode_to_device(DeviceWork& work, DecodeItem& item, ThreadPool& pool) {
  if (has_kernels(*item.file.page)) {
    if (item.resize) item.stage(work.allocate(item.staged_bytes()));
    decode_with_kernels(work, item, item.out, pool);
  } else {
    decode_and_upload(work, item, pool);
  }
  if (item.resize) resize_on_device(work, *item.resize);
  item.done = true;
}

void decode_to_host(DeviceWork& work, DecodeItem& item, ThreadPool& pool) {
  if (!item.file.page) return;  // `decode_item` did it, before the group ran out of memory
  if (!has_kernels(*item.file.page)) return decode_item(item, pool);
  if (item.resize) {
    item.stage(work.allocate(item.staged_bytes(), DeviceWork::kResults));
    decode_with_kernels(work, item, item.out, pool);
    work.afterwards(item.samples(), [&item](const Downloads& downloads, ThreadPool& threads) {
      item.stage(downloads.result(item.out.data));
      resize(*item.resize, threads);
    });
  } else {
    decode_with_kernels(work, item, download_samples(work, item.out, 1, item.file.page->header.channels),
                        pool);
  }
  item.done = true;
}

}  // namespace

DeviceJob decoding_job(DecodeItem& item, bool on_host) {
  const auto decode = on_host ? decode_to_host : decode_to_device;
  return {std::max<std::int64_t>(item.samples(), item.file.sealed.size() / 8),
          [&item, decode](DeviceWork& work, ThreadPool& pool) { decode(work, item, pool); },
          DeviceJob::expected_upload(item.staged_bytes())};
}

DeviceJob decoding_job(const StoredPayload& stored, std::vector<WantedPart> wanted) {
  std::int64_t samples = 0, bytes = 0;
  std::vector<Part> parts;
  for (const auto& [part, out, on_host] : wanted) {
    const std::int64_t own =
        part.window->pictures * part.window->layer->channels * out.rect.height() * out.rect.width();
    samples += own, bytes += own * size_of(out.type);
    parts.push_back(part);
  }
  const auto add = [=](DeviceWork& work, ThreadPool& pool) {
    Decoded decoded = decode_payload(stored, parts, pool);
    for (std::size_t i = 0; i < parts.size(); ++i) {
      const Window& window = *parts[i].window;
      Samples out = wanted[i].out;
      if (wanted[i].on_host) out = download_samples(work, out, window.pictures, window.layer->channels);
      synthesise_on_device(work, window, decoded.layers[i], out);
    }
  };
  return {std::max<std::int64_t>(samples, stored.sealed.available() / 8), add,
          DeviceJob::expected_upload(bytes)};
}

}  // namespace gpc
