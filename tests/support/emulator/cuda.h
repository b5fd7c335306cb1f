// What the kernels use of CUDA, for a host compiler. runtime.cpp runs each CUDA thread as a fiber.
#pragma once

#include <utility>

namespace emulator {

struct Index {
  unsigned x;
};
extern Index thread_index, block_index, block_size, grid_size;

void barrier(int line);
// The "watched" build is told of atomic accesses by this, and of all others by the compiler.
void touch_atomically(const void* address, std::size_t size);
// Each waits for the rest of the warp. `exchange` gives what every lane posted.
const unsigned long long* exchange(unsigned mask, unsigned long long value);
unsigned ballot(unsigned mask, bool predicate);

template <class T>
constexpr char kCode = '?';
template <class T>
constexpr char kCode<T*> = 'p';
template <>
inline constexpr char kCode<int> = 'i';
template <>
inline constexpr char kCode<unsigned> = 'u';
template <>
inline constexpr char kCode<long long> = 'l';
template <>
inline constexpr char kCode<unsigned long long> = 'L';
template <>
inline constexpr char kCode<float> = 'f';
template <>
inline constexpr char kCode<double> = 'd';

struct Kernel {
  void (*call)(void** arguments);  // a pointer to each, as cuLaunchKernel takes them
  char parameters[24];
};

template <auto kFunction, class... Parameters, std::size_t... k>
void call(void** arguments, std::index_sequence<k...>) {
  kFunction(*static_cast<Parameters*>(arguments[k])...);
}

template <auto kFunction, class... Parameters>
constexpr Kernel describe(void (*)(Parameters...)) {
  return {[](void** arguments) {
            call<kFunction, Parameters...>(arguments, std::index_sequence_for<Parameters...>());
          },
          {kCode<Parameters>...}};
}

template <class To, class From>
To bits_as(From value) {
  To result{};
  __builtin_memcpy(&result, &value, sizeof(To) < sizeof(From) ? sizeof(To) : sizeof(From));
  return result;
}

// The value of another lane. A lane outside the warp gives the caller's own.
template <class T>
T shuffle(unsigned mask, T value, unsigned lane) {
  const unsigned long long* posted = exchange(mask, bits_as<unsigned long long>(value));
  return lane < 32 ? bits_as<T>(posted[lane]) : value;
}

// A GPU's conversions saturate, and turn NaN into 0.
inline long long saturated(double value) {
  if (value != value) return 0;
  return value >= 0x1p63 ? 0x7fffffffffffffff : static_cast<long long>(value < -0x1p63 ? -0x1p63 : value);
}

}  // namespace emulator

#define EXPORT_KERNEL(name) \
  extern "C" const emulator::Kernel emulated_##name = emulator::describe<name>(name);

#ifdef __SANITIZE_THREAD__
constexpr bool kWatched = true;
#else
constexpr bool kWatched = false;
#endif

#define __global__
#define __device__
#define __constant__
#define __forceinline__ inline
#define __launch_bounds__(...)
// The runtime fills this section with garbage before each block.
#define __shared__ static __attribute__((section("shared_memory")))
#define threadIdx emulator::thread_index
#define blockIdx emulator::block_index
#define blockDim emulator::block_size
#define gridDim emulator::grid_size

#define __syncthreads() emulator::barrier(__LINE__)
inline unsigned __ballot_sync(unsigned mask, int predicate) { return emulator::ballot(mask, predicate); }
inline int __any_sync(unsigned mask, int predicate) { return __ballot_sync(mask, predicate) != 0; }
inline int __all_sync(unsigned mask, int predicate) { return __ballot_sync(mask, predicate) == mask; }

#define SHUFFLE(name, lane)                        \
  template <class T>                               \
  T name(unsigned mask, T value, unsigned n) {     \
    return emulator::shuffle(mask, value, (lane)); \
  }
SHUFFLE(__shfl_sync, n % 32)
SHUFFLE(__shfl_xor_sync, threadIdx.x % 32 ^ n)
SHUFFLE(__shfl_up_sync, threadIdx.x % 32 - n)
SHUFFLE(__shfl_down_sync, threadIdx.x % 32 + n)

// Fibers switch only at the calls above, so these are atomic.
#define ATOMIC(name, result)                                          \
  template <class T>                                                  \
  __attribute__((no_sanitize("thread"))) T name(T* target, T value) { \
    if (kWatched) emulator::touch_atomically(target, sizeof(T));      \
    const T old = *target;                                            \
    *target = (result);                                               \
    return old;                                                       \
  }
ATOMIC(atomicAdd, old + value)
ATOMIC(atomicMin, old < value ? old : value)
ATOMIC(atomicMax, old > value ? old : value)
ATOMIC(atomicOr, old | value)
ATOMIC(atomicAnd, (old & value))

#define MIN_AND_MAX(T)                             \
  inline T min(T a, T b) { return a < b ? a : b; } \
  inline T max(T a, T b) { return a > b ? a : b; }
MIN_AND_MAX(int)
MIN_AND_MAX(unsigned)
MIN_AND_MAX(long long)
MIN_AND_MAX(unsigned long long)

inline int __clz(int value) { return value ? __builtin_clz(value) : 32; }
inline int __clzll(long long value) { return value ? __builtin_clzll(value) : 64; }
inline int __ffs(int value) { return __builtin_ffs(value); }
inline int __ffsll(long long value) { return __builtin_ffsll(value); }
inline int __popc(unsigned value) { return __builtin_popcount(value); }
inline int __popcll(unsigned long long value) { return __builtin_popcountll(value); }

extern "C" {
float fminf(float, float) noexcept;
float fmaxf(float, float) noexcept;
float fabsf(float) noexcept;
float rintf(float) noexcept;
float floorf(float) noexcept;
float ceilf(float) noexcept;
double fmin(double, double) noexcept;
double fmax(double, double) noexcept;
double fabs(double) noexcept;
double rint(double) noexcept;
double floor(double) noexcept;
double ceil(double) noexcept;
}

inline unsigned __float_as_uint(float value) { return emulator::bits_as<unsigned>(value); }
inline float __uint_as_float(unsigned bits) { return emulator::bits_as<float>(bits); }
inline long long __double_as_longlong(double value) { return emulator::bits_as<long long>(value); }
inline double __longlong_as_double(long long bits) { return emulator::bits_as<double>(bits); }

inline long long __double2ll_rz(double value) { return emulator::saturated(value); }
inline long long __double2ll_rn(double value) { return emulator::saturated(rint(value)); }
inline int __double2int_rz(double value) {
  return min(max(__double2ll_rz(value), -(1ll << 31)), (1ll << 31) - 1);
}
inline int __float2int_rz(float value) { return __double2int_rz(value); }
inline int __float2int_rn(float value) { return __float2int_rz(rintf(value)); }
