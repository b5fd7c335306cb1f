// What a group of files asks of a GPU: tables to upload, memory to set aside, and kernels to launch.
// gpucodec/_backends/cuda/pipeline.py carries it out. Nothing in this folder calls CUDA.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <span>
#include <string_view>
#include <vector>

#include "../memory.h"
#include "../thread_pool.h"

namespace gpc {

// Launches run in the order of their stages. A stage may take the numbers up to the next.
enum Stage { kFromMaps = 0, kTransform = 10, kPixels = 20, kResize = 30, kPrices = 40, kFloors, kToMaps };

// A kernel whose parameters are (const Record* records, const int* starts, int count). Record i owns the
// thread blocks from starts[i] up to starts[i + 1].
struct DeviceKernel {
  int stage;
  std::string_view module, name;
  int transform = -1;  // the code of the transform that chooses the module, where its name does not

  auto operator<=>(const DeviceKernel&) const = default;
};

// What came back from the device, in pinned memory.
struct Downloads {
  std::span<char> results;
  std::span<std::uint64_t> maps;

  // The host's copy of something that was allocated among the results.
  char* result(const void* address) const;
};

// Several threads may add to it at once.
//
// The device's memory is allocated only when all has been added. Until then its addresses are provisional:
// they may be offset like any pointer, but not followed, and they may be stored only in a launch's record.
class DeviceWork {
 public:
  // The device's allocations. The tables are uploaded and the results downloaded. An encoder's maps are
  // downloaded as far as they are used: the first 8 bytes of the results count their words.
  enum Region { kTables, kScratch, kResults, kMaps, kRegions };
  using Bases = std::array<std::uintptr_t, kRegions>;

  template <class T>
  struct Table {
    T* data;     // to be filled, on the host
    T* address;  // where the device will have it
  };
  struct Launch {
    DeviceKernel kernel;
    std::vector<char> records;
    std::vector<std::int32_t> starts{0};
    std::vector<std::size_t> addresses;  // where in `records` there are some
    std::size_t records_offset = 0, starts_offset = 0;

    int count() const { return static_cast<int>(starts.size()) - 1; }
  };

  // Tables are written straight into `pinned`, as far as they fit.
  explicit DeviceWork(std::span<char> pinned);

  // Uninitialised memory on the device, aligned to a cache line.
  char* allocate(std::size_t bytes, Region region = kScratch);

  // Uninitialised memory that will be uploaded.
  template <class T>
  Table<T> table(std::size_t count) {
    char* address = allocate(count * sizeof(T), kTables);
    return {reinterpret_cast<T*>(host_table(address, count * sizeof(T))), reinterpret_cast<T*>(address)};
  }

  // Adds a record, and its thread blocks, to the kernel's one launch. The last arguments name the members
  // that hold addresses, whether provisional or real: `&Record::source`.
  template <class Record, class... Pointers>
  void launch(const DeviceKernel& kernel, std::int64_t blocks, const Record& record,
              Pointers Record::*... addresses) {
    static_assert(((sizeof(Pointers) == sizeof(std::uint64_t)) && ...));
    const auto* bytes = reinterpret_cast<const char*>(&record);
    add(kernel, blocks, {bytes, sizeof record}, {reinterpret_cast<const char*>(&(record.*addresses))...});
  }

  // Notes what the host is to do once the device is done, and about how many samples that takes.
  using Ending = std::function<void(const Downloads&, ThreadPool&)>;
  void afterwards(std::int64_t samples, Ending ending);

  // Ends the adding. Gives the bytes that each region needs.
  std::array<std::size_t, kRegions> close();
  // Completes the tables in `pinned`, which is the first buffer if that was large enough, for a device that
  // has the regions at these addresses. Gives the launches in order.
  const std::vector<Launch>& write(std::span<char> pinned, const Bases& bases);
  // Does what was left for afterwards.
  void finish(const Downloads& downloads, int threads, void (*poll)());

  static char* start_of(Region region);

 private:
  struct Spilled {
    std::size_t offset, size;
    Scratch bytes;
  };

  char* host_table(const char* address, std::size_t size);
  void add(const DeviceKernel& kernel, std::int64_t blocks, std::span<const char> record,
           std::initializer_list<const char*> addresses);

  std::span<char> pinned_;
  std::array<std::atomic<std::size_t>, kRegions> sizes_{};
  std::mutex mutex_;
  std::vector<Launch> launches_;
  std::vector<Spilled> spilled_;
  std::vector<Ending> endings_;
  std::vector<std::int64_t> ending_samples_;
};

}  // namespace gpc
