// Scratch memory that is recycled between calls, since fresh pages cost as much as coding them does.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace gpc {

// Uninitialised bytes, aligned to a cache line.
class Scratch {
 public:
  Scratch() = default;
  explicit Scratch(std::size_t size);
  Scratch(Scratch&& other) noexcept { *this = std::move(other); }
  Scratch& operator=(Scratch&& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    return *this;
  }
  ~Scratch();

  template <class T = std::uint8_t>
  T* data() const {
    return static_cast<T*>(data_);
  }
  std::size_t size() const { return size_; }  // at least what was asked for

 private:
  void* data_ = nullptr;
  std::size_t size_ = 0;
};

// Many small allocations that end together. For one thread at a time.
class Arena {
 public:
  template <class T>
  T* allocate(std::size_t count) {
    const std::size_t size = (count * sizeof(T) + 7) & ~std::size_t{7};
    if (size > left_) grow(size);
    left_ -= size;
    return reinterpret_cast<T*>(std::exchange(next_, next_ + size));
  }

 private:
  void grow(std::size_t size);

  std::vector<Scratch> blocks_;
  std::uint8_t* next_ = nullptr;
  std::size_t left_ = 0;
};

// Asks for large pages where a large buffer is about to be filled.
void prefer_huge_pages(void* data, std::size_t size);

}  // namespace gpc
