// Cuts each pass into spans for the threads, and gathers their results.

#include <algorithm>
#include <string_view>

#include "../kernels.h"
#include "loops.h"

namespace gpc::grid {
namespace {

constexpr i64 kSpanSamples = 1 << 16;

const Loops& loops() {
#ifdef GPC_X86
  if (std::string_view(kernels().name) != kPortable.name) return kAvx2Loops;
#endif
  return kPortableLoops;
}

// How much there is to do in a job: so many units, which are samples or rows, of so many samples each.
struct Extent {
  i64 units, samples_each;
};

i64 planes_of(const View& view) { return view.shape[0] * view.shape[1]; }

// Calls work(job's number, span) for all of every job.
template <class Job, class ExtentOf, class Work>
void for_each_span(std::span<const Job> jobs, ThreadPool& pool, const ExtentOf& extent_of, const Work& work) {
  std::vector<std::pair<std::size_t, Span>> tasks;
  for (std::size_t n = 0; n < jobs.size(); ++n) {
    const Extent extent = extent_of(jobs[n]);
    const i64 step = std::max<i64>(1, kSpanSamples / extent.samples_each);
    for (i64 start = 0; start < extent.units; start += step)
      tasks.push_back({n, {start, std::min(start + step, extent.units)}});
  }
  pool.run(std::ssize(tasks), [&](std::int64_t task) { work(tasks[task].first, tasks[task].second); });
}

constexpr auto kBySamples = [](const auto& job) {
  return Extent{planes_of(job.samples) * job.samples.shape[2] * job.samples.shape[3], 1};
};

// Runs a loop that gives words, and joins each of them to the job's by a sum, or by OR where `ored` has its
// bit.
template <class Job, class ExtentOf>
void gather(std::span<const Job> jobs, u64* results, ThreadPool& pool, const ExtentOf& extent_of,
            void (*loop)(const Job&, Span, u64*), unsigned ored) {
  std::mutex mutex;
  for_each_span(jobs, pool, extent_of, [&](std::size_t n, Span span) {
    u64 words[Job::kWords] = {}, *totals = results + n * Job::kWords;
    loop(jobs[n], span, words);
    const std::lock_guard lock(mutex);
    for (int word = 0; word < Job::kWords; ++word)
      totals[word] = ored >> word & 1 ? totals[word] | words[word] : totals[word] + words[word];
  });
}

i64 halved(i64 side, int times) { return ((side - 1) >> times) + 1; }

// The rows of one level of a job's pyramid, or none if the level below it is a single sample already.
Extent level_rows(const HoleJob& job, int level, int written) {
  const i64 height = job.samples.shape[2], width = job.samples.shape[3];
  if (halved(std::max(height, width), level) == 1) return {0, 1};
  return {planes_of(job.samples) * halved(height, written), halved(width, written)};
}

}  // namespace

void scan(std::span<const ScanJob> jobs, u64* results, ThreadPool& pool) {
  std::vector<Findings> all(jobs.size());
  std::mutex mutex;
  for_each_span(jobs, pool, kBySamples, [&](std::size_t n, Span span) {
    Findings found;
    loops().scan(jobs[n], span, found);
    const std::lock_guard lock(mutex);
    loops().merge(found, all[n]);
  });
  for (std::size_t n = 0; n < jobs.size(); ++n)
    loops().report(jobs[n], all[n], results + n * ScanJob::kWords);
}

void tally(std::span<const TallyJob> jobs, u64* results, ThreadPool& pool) {
  gather(jobs, results, pool, kBySamples, loops().tally, 0b10);
}

void squared_errors(std::span<const ErrorJob> jobs, u64* results, ThreadPool& pool) {
  gather(jobs, results, pool, kBySamples, loops().squared_errors, 0);
}

void split(std::span<const SplitJob> jobs, u64* results, ThreadPool& pool) {
  gather(jobs, results, pool, kBySamples, loops().split, 0b111);
}

void join(std::span<const JoinJob> jobs, u64*, ThreadPool& pool) {
  for_each_span(jobs, pool, kBySamples, [&](std::size_t n, Span span) { loops().join(jobs[n], span); });
}

void find_edges(std::span<const EdgeJob> jobs, u64* results, ThreadPool& pool) {
  const auto rows = [](const EdgeJob& job) {
    return Extent{planes_of(job.samples) * job.samples.shape[2], job.samples.shape[3]};
  };
  gather(jobs, results, pool, rows, loops().find_edges, 0);
}

void sum_edges(std::span<const EdgeJob> jobs, u64*, ThreadPool& pool) {
  const auto tile_rows = [](const EdgeJob& job) {
    const View& mask = job.samples;
    return Extent{planes_of(mask) * ((mask.shape[2] - 1) / kEdgeTile + 1), kEdgeTile * mask.shape[3]};
  };
  for_each_span(jobs, pool, tile_rows, [&](std::size_t n, Span span) { loops().sum_edges(jobs[n], span); });
}

void fill_holes(std::span<const HoleJob> jobs, u64*, ThreadPool& pool) {
  int levels = 0;
  for (const HoleJob& job : jobs)
    while (level_rows(job, levels, levels).units) ++levels;
  for (int level = 0; level < levels; ++level)
    for_each_span(
        jobs, pool, [&](const HoleJob& job) { return level_rows(job, level, level + 1); },
        [&](std::size_t n, Span span) { loops().halve_level(jobs[n], level, span); });
  for (int level = levels; level-- > 0;)
    for_each_span(
        jobs, pool, [&](const HoleJob& job) { return level_rows(job, level, level); },
        [&](std::size_t n, Span span) { loops().fill_level(jobs[n], level, span); });
}

void reduce_boxes(std::span<const BoxJob> jobs, u64*, ThreadPool& pool) {
  const auto rows = [](const BoxJob& job) {
    return Extent{planes_of(job.samples) * job.samples.shape[2], job.source.shape[3] << job.halvings};
  };
  for_each_span(jobs, pool, rows, [&](std::size_t n, Span span) { loops().reduce_boxes(jobs[n], span); });
}

}  // namespace gpc::grid
