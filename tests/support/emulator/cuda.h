// What the kernels use of CUDA, for a host compiler. runtime.cpp runs each CUDA thread as a fiber.
#pragma once

#include <utility>

namespace emulator {

struct Index {
  unsigned x;
};
extern Index thread_index, block_index;

void barrier();
// Each waits for the rest of the warp. `exchange` gives what every lane posted.
const unsigned* exchange(unsigned mask, unsigned value);
unsigned ballot(unsigned mask, bool predicate);

template <class T>
constexpr char kCode = '?';
template <class T>
constexpr char kCode<T*> = 'p';
template <>
inline constexpr char kCode<int> = 'i';

struct Kernel {
  void (*call)(void** arguments);  // a pointer to each, as cuLaunchKernel takes them
  char parameters[16];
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

}  // namespace emulator

#define EXPORT_KERNEL(name) \
  extern "C" const emulator::Kernel emulated_##name = emulator::describe<name>(name);

#define __global__
#define __device__
#define __launch_bounds__(...)
// The runtime fills this section with garbage before each block.
#define __shared__ static __attribute__((section("shared_memory")))
#define threadIdx emulator::thread_index
#define blockIdx emulator::block_index

inline void __syncthreads() { emulator::barrier(); }
inline unsigned __ballot_sync(unsigned mask, int predicate) { return emulator::ballot(mask, predicate); }
inline unsigned __shfl_xor_sync(unsigned mask, unsigned value, int lanes) {
  return emulator::exchange(mask, value)[(threadIdx.x ^ lanes) % 32];
}

// Fibers switch only at the calls above, so this is atomic.
template <class T>
T atomicAdd(T* target, T value) {
  return (*target += value) - value;
}

inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline float fminf(float a, float b) { return a < b || b != b ? a : b; }
inline float fmaxf(float a, float b) { return a > b || b != b ? a : b; }
inline int __clz(int value) { return value ? __builtin_clz(value) : 32; }
inline int __popcll(unsigned long long value) { return __builtin_popcountll(value); }

// A GPU's conversions saturate, and turn NaN into 0.
inline int __float2int_rz(float value) {
  return value != value ? 0 : value >= 0x1p31f ? 0x7fffffff : int(fmaxf(value, -0x1p31f));
}
inline int __float2int_rn(float value) { return __float2int_rz(__builtin_rintf(value)); }
