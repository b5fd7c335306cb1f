#include "jobs.h"

namespace gpc {

void DeviceJobs::prepare(DeviceWork& work, std::size_t first, std::size_t end, int threads, Poll poll) {
  std::vector<std::int64_t> samples;
  for (std::size_t number = first; number < end; ++number) samples.push_back(jobs.at(number).samples);
  for_each_item(samples, threads, poll, [&](std::size_t place, ThreadPool& pool) {
    DeviceJob& job = jobs[first + place];
    try {
      job.add(work, pool);
    } catch (const Damaged&) {
      job.damaged = true;
    }
  });
}

void DeviceJobs::defer(DeviceJob job) {
  const std::lock_guard lock(mutex_);
  deferred_.push_back(std::move(job));
}

bool DeviceJobs::take_deferred() {
  if (deferred_.empty()) return false;
  jobs = std::exchange(deferred_, {});
  return true;
}

}  // namespace gpc
