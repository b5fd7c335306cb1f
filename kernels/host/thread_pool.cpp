#include "thread_pool.h"

#include <algorithm>
#include <system_error>
#include <utility>

namespace gpc {
namespace {

constexpr std::int64_t kSamplesPerThread = 1 << 18;  // about half a millisecond; a thread costs a tenth
constexpr std::chrono::milliseconds kPollInterval{200};

}  // namespace

ThreadPool::ThreadPool(int threads, std::int64_t samples, void (*poll)())
    : size_(static_cast<int>(std::clamp<std::int64_t>(samples / kSamplesPerThread, 1, threads))),
      poll_(samples < kSamplesPerThread ? nullptr : poll) {
  if (poll_) polled_ = std::chrono::steady_clock::now();
}

ThreadPool::~ThreadPool() {
  if (helpers_.empty()) return;
  {
    const std::lock_guard lock(mutex_);
    ending_ = true;
  }
  started_.notify_all();
  for (std::thread& helper : helpers_) helper.join();
}

void ThreadPool::maybe_poll() {
  if (!poll_ || std::chrono::steady_clock::now() - polled_ < kPollInterval) return;
  poll_();
  polled_ = std::chrono::steady_clock::now();
}

void ThreadPool::share(std::int64_t count, const std::function<void(std::int64_t)>& job) {
  try {
    while (static_cast<std::int64_t>(helpers_.size()) + 1 < std::min<std::int64_t>(size_, count))
      helpers_.emplace_back(&ThreadPool::serve, this);
  } catch (const std::system_error&) {  // no more threads to be had
    size_ = static_cast<int>(helpers_.size()) + 1;
  }
  std::unique_lock lock(mutex_);
  job_ = &job;
  count_ = count;
  next_ = 0;
  lock.unlock();
  started_.notify_all();
  drain(true);
  lock.lock();
  finished_.wait(lock, [this] { return busy_ == 0; });
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void ThreadPool::drain(bool caller) {
  try {
    for (std::int64_t index; (index = next_++) < count_;) {
      (*job_)(index);
      if (caller) maybe_poll();
    }
  } catch (...) {
    const std::lock_guard lock(mutex_);
    if (!failure_ || caller) failure_ = std::current_exception();
    next_ = count_;
  }
}

void ThreadPool::serve() {
  std::unique_lock lock(mutex_);
  for (;;) {
    started_.wait(lock, [this] { return ending_ || next_ < count_; });
    if (ending_) return;
    ++busy_;
    lock.unlock();
    drain(false);
    lock.lock();
    if (--busy_ == 0) finished_.notify_one();
  }
}

}  // namespace gpc
