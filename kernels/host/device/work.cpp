#include "work.h"

#include <algorithm>
#include <cstring>
#include <limits>
#include <new>

#include "../batch.h"

namespace gpc {
namespace {

// A provisional address has 1 + its region in its top byte, which is zero in every real one.
constexpr int kRegionShift = 56;
constexpr std::size_t kCacheLine = 128;

std::size_t offset_of(const void* address) {
  return reinterpret_cast<std::uint64_t>(address) % (std::uint64_t{1} << kRegionShift);
}

}  // namespace

char* Downloads::result(const void* address) const { return results.data() + offset_of(address); }

DeviceWork::DeviceWork(std::span<char> pinned) : pinned_(pinned) { sizes_[kResults] = kCacheLine; }

char* DeviceWork::start_of(Region region) {
  return reinterpret_cast<char*>((std::uint64_t{1} + region) << kRegionShift);
}

char* DeviceWork::allocate(std::size_t bytes, Region region) {
  return start_of(region) + sizes_[region].fetch_add((bytes + kCacheLine - 1) / kCacheLine * kCacheLine);
}

char* DeviceWork::host_table(const char* address, std::size_t size) {
  const std::size_t offset = offset_of(address);
  if (offset + size <= pinned_.size()) return pinned_.data() + offset;
  const std::lock_guard lock(mutex_);
  spilled_.push_back({offset, size, Scratch(std::max<std::size_t>(size, 1))});
  return spilled_.back().bytes.data<char>();
}

void DeviceWork::add(const DeviceKernel& kernel, std::int64_t blocks, std::span<const char> record,
                     std::initializer_list<const char*> addresses) {
  if (!blocks) return;
  const std::lock_guard lock(mutex_);
  auto launch = std::ranges::lower_bound(launches_, kernel, {}, &Launch::kernel);
  if (launch == launches_.end() || launch->kernel != kernel) {
    launch = launches_.emplace(launch);
    launch->kernel = kernel;
  }
  // Each block has memory of its own to work on, so a grid that is too long would not fit the device either.
  const std::int64_t end = launch->starts.back() + blocks;
  if (end > std::numeric_limits<std::int32_t>::max()) throw std::bad_alloc();
  launch->starts.push_back(static_cast<std::int32_t>(end));
  for (const char* address : addresses)
    launch->addresses.push_back(launch->records.size() + (address - record.data()));
  launch->records.insert(launch->records.end(), record.begin(), record.end());
}

void DeviceWork::afterwards(std::int64_t samples, Ending ending) {
  const std::lock_guard lock(mutex_);
  endings_.push_back(std::move(ending));
  ending_samples_.push_back(samples);
}

std::array<std::size_t, DeviceWork::kRegions> DeviceWork::close() {
  for (Launch& launch : launches_) {
    launch.records_offset = offset_of(allocate(launch.records.size(), kTables));
    launch.starts_offset = offset_of(allocate(std::span(launch.starts).size_bytes(), kTables));
  }
  if (sizes_[kResults] == kCacheLine) sizes_[kResults] = 0;  // nothing but the count of no words
  return {sizes_[kTables], sizes_[kScratch], sizes_[kResults], sizes_[kMaps]};
}

const std::vector<DeviceWork::Launch>& DeviceWork::write(std::span<char> pinned, const Bases& bases) {
  if (pinned.data() != pinned_.data()) std::ranges::copy(pinned_, pinned.data());
  for (const Spilled& each : spilled_) std::memcpy(&pinned[each.offset], each.bytes.data(), each.size);
  for (const Launch& launch : launches_) {
    char* records = &pinned[launch.records_offset];
    std::ranges::copy(launch.records, records);
    std::memcpy(&pinned[launch.starts_offset], launch.starts.data(), std::span(launch.starts).size_bytes());
    for (std::size_t place : launch.addresses) {
      std::uint64_t address;
      std::memcpy(&address, records + place, sizeof address);
      if (const std::size_t region = address >> kRegionShift)
        address = bases.at(region - 1) + offset_of(reinterpret_cast<void*>(address));
      std::memcpy(records + place, &address, sizeof address);
    }
  }
  return launches_;
}

void DeviceWork::finish(const Downloads& downloads, int threads, void (*poll)()) {
  for_each_item(ending_samples_, threads, poll,
                [&](std::size_t number, ThreadPool& pool) { endings_[number](downloads, pool); });
}

}  // namespace gpc
