#include "staging.h"

#include <algorithm>
#include <cstdlib>
#include <cstring>

namespace gpc {
namespace {

// A host array's copy, which has no gaps but the same order of axes, so that copying is quick.
class DenseCopy {
 public:
  DenseCopy(const Samples& host, std::int64_t pictures, int channels)
      : host_(host), shape_{pictures, channels, host.rect.height(), host.rect.width()} {
    // Axes of length one go last, so that the first can be shared among threads.
    std::ranges::stable_sort(order_, std::greater(),
                             [&](int axis) { return shape_[axis] > 1 ? std::abs(host.strides[axis]) : -1; });
    for (int place = 3; place >= 0; --place) {
      strides_[order_[place]] = bytes_;
      bytes_ *= shape_[order_[place]];
    }
  }

  std::size_t bytes() const { return bytes_; }
  Samples at(char* address) const {
    Samples samples = host_;
    samples.data = address, samples.strides = strides_;
    return samples;
  }

  // Copies the host's array to `dense`, or back.
  void copy(char* dense, Direction direction, ThreadPool& pool) const {
    // The innermost axes that have no gaps on the host either are copied at once.
    std::array<std::int64_t, 4> counts, steps;
    for (int place = 0; place < 4; ++place)
      counts[place] = shape_[order_[place]], steps[place] = host_.strides[order_[place]];
    std::int64_t run = size_of(host_.type);
    for (int place = 3; place >= (pool.size() > 1) && (counts[place] == 1 || steps[place] == run); --place)
      run *= std::exchange(counts[place], 1);
    const std::int64_t shares = std::min<std::int64_t>(pool.size(), counts[0]);
    pool.run(shares, [&](std::int64_t share) {
      for (std::int64_t i = counts[0] * share / shares; i < counts[0] * (share + 1) / shares; ++i) {
        char* next = dense + i * (bytes_ / counts[0]);
        for (std::int64_t j = 0; j < counts[1]; ++j) {
          for (std::int64_t k = 0; k < counts[2]; ++k) {
            char* host = host_.data + i * steps[0] + j * steps[1] + k * steps[2];
            for (std::int64_t l = 0; l < counts[3]; ++l, host += steps[3], next += run)
              direction == kForward ? std::memcpy(next, host, run) : std::memcpy(host, next, run);
          }
        }
      }
    });
  }

 private:
  Samples host_;
  std::array<std::int64_t, 4> shape_;
  std::array<int, 4> order_{0, 1, 2, 3};  // the axes, from the longest stride down
  std::array<std::ptrdiff_t, 4> strides_{};
  std::int64_t bytes_ = size_of(host_.type);
};

}  // namespace

Samples upload_samples(DeviceWork& work, const Samples& host, std::int64_t pictures, int channels,
                       ThreadPool& pool) {
  const DenseCopy dense(host, pictures, channels);
  const auto table = work.table<char>(dense.bytes());
  dense.copy(table.data, kForward, pool);
  return dense.at(table.address);
}

Samples download_samples(DeviceWork& work, const Samples& host, std::int64_t pictures, int channels) {
  const DenseCopy dense(host, pictures, channels);
  char* address = work.allocate(dense.bytes(), DeviceWork::kResults);
  work.afterwards(dense.bytes() / 8, [=](const Downloads& downloads, ThreadPool& pool) {
    dense.copy(downloads.result(address), kInverse, pool);
  });
  return dense.at(address);
}

}  // namespace gpc
