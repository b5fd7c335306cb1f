// The files of one call to a GPU. Python cuts them into groups, each of which becomes one DeviceWork.
#pragma once

#include "../batch.h"
#include "work.h"

namespace gpc {

struct DeviceJob {
  std::int64_t samples;
  // Does the host's part before the device's, and adds the device's to the work. It may run on any thread,
  // and more than once, since a group that runs out of memory starts again. It may throw Damaged.
  std::function<void(DeviceWork&, ThreadPool&)> add;
  // About how many bytes it uploads. The tables of a job that guesses too low are copied once more.
  std::int64_t upload = expected_upload(samples);
  bool damaged = false;

  // Enough for a lossless file's maps, though a small window also needs those of the chunks around it.
  static std::int64_t expected_upload(std::int64_t bytes) {
    return bytes + std::min<std::int64_t>(bytes, 1 << 20) + 8192;
  }
};

class DeviceJobs {
 public:
  // Adds the jobs from `first` up to `end` to the work.
  void prepare(DeviceWork& work, std::size_t first, std::size_t end, int threads, Poll poll);

  // Notes a job that is to be done once all the others are. Any thread may call it.
  void defer(DeviceJob job);
  // Puts the deferred jobs in the others' place. False if there are none.
  bool take_deferred();

  std::vector<DeviceJob> jobs;

 private:
  std::mutex mutex_;
  std::vector<DeviceJob> deferred_;
};

}  // namespace gpc
