#include "memory.h"

#include <algorithm>
#include <atomic>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace gpc {
namespace {

// Sanitizers must see each allocation, at its true size.
#ifdef GPC_EXACT_ALLOCATIONS
constexpr bool kRecycle = false;
#else
constexpr bool kRecycle = true;
#endif

constexpr std::align_val_t kAlignment{64};
constexpr std::size_t kSmallest = 4096;
constexpr int kClasses = 14;  // powers of two, up to 32 MiB
constexpr std::size_t kLargest = kSmallest << (kClasses - 1);
constexpr std::size_t kMostKept = 96 << 20;
constexpr std::size_t kHugePage = 2 << 20;

// No lock, so that a fork cannot catch one held.
std::atomic<void*> kept[kClasses][64];
std::atomic<std::size_t> kept_bytes;

int class_of(std::size_t size) {
  int index = 0;
  while (kSmallest << index < size) ++index;
  return index;
}

}  // namespace

Scratch::Scratch(std::size_t size) : size_(size) {
  if (kRecycle && size <= kLargest) {
    const int index = class_of(size);
    size_ = kSmallest << index;
    for (auto& slot : kept[index]) {
      if (slot.load(std::memory_order_relaxed) && (data_ = slot.exchange(nullptr))) {
        kept_bytes -= size_;
        return;
      }
    }
  }
  data_ = ::operator new(size_, kAlignment);
  prefer_huge_pages(data_, size);
}

Scratch::~Scratch() {
  if (!data_) return;
  if (kRecycle && size_ <= kLargest && kept_bytes + size_ <= kMostKept) {
    kept_bytes += size_;
    for (auto& slot : kept[class_of(size_)]) {
      void* empty = nullptr;
      if (!slot.load(std::memory_order_relaxed) && slot.compare_exchange_strong(empty, data_)) return;
    }
    kept_bytes -= size_;
  }
  ::operator delete(data_, kAlignment);
}

void Arena::grow(std::size_t size) {
  const std::size_t usual = std::size_t{32 << 10} << std::min<std::size_t>(blocks_.size(), 4);
  blocks_.emplace_back(kRecycle ? std::max(size, usual) : size);
  next_ = blocks_.back().data();
  left_ = blocks_.back().size();
}

void prefer_huge_pages([[maybe_unused]] void* data, std::size_t size) {
  if (size < 2 * kHugePage) return;
#ifdef MADV_HUGEPAGE
  const std::size_t skip = -reinterpret_cast<std::uintptr_t>(data) % kHugePage;
  madvise(static_cast<char*>(data) + skip, (size - skip) / kHugePage * kHugePage, MADV_HUGEPAGE);
#endif
}

}  // namespace gpc
