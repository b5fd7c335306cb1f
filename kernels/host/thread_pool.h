// The threads of one call. They end with it, so a fork finds none.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace gpc {

class ThreadPool {
 public:
  // `poll` is called now and then on the calling thread, and throws to stop the work.
  ThreadPool(int threads, std::int64_t samples, void (*poll)() = nullptr);
  ~ThreadPool();

  int size() const { return size_; }

  // Calls job(0) to job(count - 1), each once, and rethrows the first exception.
  template <class Job>
  void run(std::int64_t count, const Job& job) {
    if (size_ > 1 && count > 1) return share(count, std::cref(job));
    for (std::int64_t index = 0; index < count; ++index) {
      job(index);
      maybe_poll();
    }
  }

 private:
  void share(std::int64_t count, const std::function<void(std::int64_t)>& job);
  void drain(bool caller);
  void serve();
  void maybe_poll();

  int size_;
  void (*poll_)();
  std::chrono::steady_clock::time_point polled_;
  std::vector<std::thread> helpers_;
  std::mutex mutex_;
  std::condition_variable started_, finished_;
  const std::function<void(std::int64_t)>* job_ = nullptr;
  std::int64_t count_ = 0;
  std::atomic<std::int64_t> next_{0};
  int busy_ = 0;
  bool ending_ = false;
  std::exception_ptr failure_;
};

}  // namespace gpc
