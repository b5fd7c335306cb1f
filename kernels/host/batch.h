// A batch of ordinary files, decoded or encoded with no work in Python for each item.
#pragma once

#include <functional>

#include "file.h"
#include "resize.h"

namespace gpc {

struct DecodeItem {
  std::size_t index;  // in the caller's batch
  File file;
  int level = 0;
  // Where the samples of `out.rect`, counted at `level`, go. The address may be a GPU's.
  Samples out{};
  // If the samples are then resized. Its source is `out`, which has no address until `stage` gives it one.
  std::optional<ResizeJob> resize = std::nullopt;
  // Set by whoever decodes the item. Python does those that are not, and says what is wrong with them.
  bool done = false;

  std::int64_t samples() const {
    return std::int64_t{out.rect.height()} * out.rect.width() * file.page->header.channels;
  }
  std::size_t staged_bytes() const { return samples() * size_of(out.type); }
  // Has the samples decoded, one channel after another, to this address, and resized from there.
  void stage(char* address);
};

struct EncodeItem {
  std::size_t index;  // in the caller's batch
  std::unique_ptr<SamplePage> page;
  Samples in;  // the address may be a GPU's
  Entropy entropy;
  FileWriter writer;
  std::optional<std::size_t> byte_budget;

  std::int64_t samples() const { return page->header.pixels() * page->header.channels; }
};

using Poll = void (*)();

// Calls job(item, the item's own threads) for each item, whose size in samples is given. Items are shared
// among the threads, but a huge one has them all, so that `poll` is never kept waiting for long.
void for_each_item(std::span<const std::int64_t> samples, int threads, Poll poll,
                   const std::function<void(std::size_t, ThreadPool&)>& job);

// Decodes on the CPU. A damaged item is not done.
void decode_item(DecodeItem& item, ThreadPool& pool);

Payload encode_item(const EncodeItem& item, ThreadPool& pool);

}  // namespace gpc
