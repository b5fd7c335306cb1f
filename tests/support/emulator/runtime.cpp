// Runs a kernel's blocks one at a time, and a block's threads as fibers, in a chosen order.
//
// A warp runs as far as it can before the next one starts, so a missing barrier lets it read what the others
// have not yet written, or overwrite what they have not yet read. The "watched" build also reports such a
// race in shared memory when it happens to do no harm. For x86-64 Linux.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <numeric>
#include <random>
#include <unordered_set>
#include <vector>

#include "cuda.h"

extern "C" char __start_shared_memory[], __stop_shared_memory[], __ehdr_start[], _end[];

// Pushes the callee-saved registers, stores the stack pointer in *from, and resumes the stack `to`.
extern "C" __attribute__((visibility("hidden"))) void switch_stack(void** from, void* to);
asm(R"(
  .pushsection .text
switch_stack:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  pop %rax
  jmp *%rax
  .popsection
)");

// The line whose barrier does nothing, for the test that each one is needed.
int skipped_barrier = 0;

namespace emulator {

Index thread_index, block_index, block_size, grid_size;
__attribute__((
    used,
    section("shared_memory"))) char unused;  // so that the section exists for kernels that share nothing

namespace {

enum Order { kForward, kReversed, kShuffled };
enum State { kReady, kInWarpCall, kAtBarrier, kDone };
constexpr int kMaxThreads = 1024, kSavedRegisters = 6;
constexpr std::size_t kStackBytes = 32 * 1024 + 320;  // not a power of two, which would share cache sets
constexpr std::uintptr_t kSectorBytes = 32;

struct Fiber {
  void* stack;
  State state;
};

alignas(64) char stacks[kMaxThreads][kStackBytes];
Fiber fibers[kMaxThreads];
void* scheduler;
const Kernel* kernel;
void** arguments;
unsigned long long posted[32], received[32];
unsigned votes;
const char* fault;
std::mt19937 generator;
std::unordered_set<std::uintptr_t> sectors[2];  // of global memory, that this block has read and written

enum Access { kRead, kWrite, kAtomic };
// For a byte of shared memory, the warps that have made each kind of access since a barrier.
struct History {
  std::uint64_t barrier;
  std::uint32_t warps[3];
};
std::vector<History> histories;
std::uint64_t barriers;  // how many have been passed, counting the start of each block

void pause(State state) {
  Fiber& fiber = fibers[thread_index.x];
  fiber.state = state;
  switch_stack(&fiber.stack, scheduler);
}

void run_thread() {
  kernel->call(arguments);
  pause(kDone);
}

std::vector<unsigned> ordered(unsigned count, int order) {
  std::vector<unsigned> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  if (order == kReversed) std::reverse(numbers.begin(), numbers.end());
  if (order == kShuffled) std::shuffle(numbers.begin(), numbers.end(), generator);
  return numbers;
}

// Until every lane is at a barrier or done.
void run_warp(unsigned warp, const std::vector<unsigned>& lanes) {
  for (;;) {
    int calling = 0;
    for (unsigned lane : lanes) {
      thread_index.x = 32 * warp + lane;
      switch_stack(&scheduler, fibers[thread_index.x].stack);
      calling += fibers[thread_index.x].state == kInWarpCall;
    }
    if (calling == 0) return;
    if (calling != 32) fault = "only some lanes of a warp reached a ballot or a shuffle";
    if (fault) return;
    votes = 0;
    for (int lane = 0; lane < 32; ++lane) votes |= unsigned((received[lane] = posted[lane]) != 0) << lane;
  }
}

void run_block(unsigned threads, int order) {
  // Not memset, which AddressSanitizer would stop at the gaps between the arrays.
  void* garbage = __start_shared_memory;
  std::size_t size = __stop_shared_memory - __start_shared_memory;
  asm volatile("rep stosb" : "+D"(garbage), "+c"(size) : "a"(0x4b) : "memory");
  for (unsigned thread = 0; thread < threads; ++thread) {
    void** top = reinterpret_cast<void**>(stacks[thread] + kStackBytes);
    top[-1] = nullptr;
    top[-2] = reinterpret_cast<void*>(run_thread);
    fibers[thread] = {top - 2 - kSavedRegisters, kReady};
  }
  do {
    ++barriers;
    const auto lanes = ordered(32, order);
    for (unsigned warp : ordered(threads / 32, order)) {
      if (!fault) run_warp(warp, lanes);
    }
    const auto alike = [](const Fiber& fiber) { return fiber.state == fibers[0].state; };
    if (!fault && !std::all_of(fibers, fibers + threads, alike))
      fault = "only some threads reached a barrier";
  } while (!fault && fibers[0].state != kDone);
}

// Two warps may share a byte between barriers only if both read it, or both change it atomically.
void look_for_race(Access access, std::size_t first, std::size_t size) {
  histories.resize(__stop_shared_memory - __start_shared_memory);
  const std::uint32_t own = 1u << thread_index.x / 32;
  for (std::size_t byte = first; byte < std::min(first + size, histories.size()); ++byte) {
    History& history = histories[byte];
    if (history.barrier != barriers) history = {barriers, {}};
    for (Access earlier : {kRead, kWrite, kAtomic})
      if ((earlier != access || access == kWrite) && history.warps[earlier] & ~own)
        fault = "two warps race in shared memory";
    history.warps[access] |= own;
  }
}

void touch(Access access, const void* pointer, std::size_t size) {
  const char* address = static_cast<const char*>(pointer);
  if (address >= __start_shared_memory && address < __stop_shared_memory)
    return look_for_race(access, address - __start_shared_memory, size);
  if (address >= __ehdr_start && address < _end) return;  // stacks and constants
  const auto start = reinterpret_cast<std::uintptr_t>(address);
  for (auto n = start / kSectorBytes; n <= (start + size - 1) / kSectorBytes; ++n)
    sectors[access != kRead].insert(n);
}

}  // namespace

void barrier(int line) {
  if (line != skipped_barrier) pause(kAtBarrier);
}

void touch_atomically(const void* address, std::size_t size) { touch(kAtomic, address, size); }

const unsigned long long* exchange(unsigned mask, unsigned long long value) {
  if (mask != 0xffffffffu) fault = "the emulator knows only calls that the whole warp makes";
  posted[thread_index.x % 32] = value;
  pause(kInWarpCall);
  return received;
}

unsigned ballot(unsigned mask, bool predicate) {
  exchange(mask, predicate);
  return votes;
}

// Gives what went wrong, or null. In a build that counts, traffic[0] and [1] grow by the bytes read and
// written.
extern "C" const char* launch(const Kernel* function, unsigned blocks, unsigned threads, void** given,
                              int order, std::uint64_t* traffic) {
  // As on a GPU, parameters are not in global memory.
  static std::uint64_t values[sizeof function->parameters];
  static void* pointers[sizeof function->parameters];
  for (int k = 0; function->parameters[k]; ++k) {
    values[k] = std::strchr("iuf", function->parameters[k]) ? *static_cast<std::uint32_t*>(given[k])
                                                            : *static_cast<std::uint64_t*>(given[k]);
    pointers[k] = &values[k];
  }
  block_size.x = threads;
  grid_size.x = blocks;
  kernel = function;
  arguments = pointers;
  fault = nullptr;
  for (unsigned block : ordered(blocks, order)) {
    block_index.x = block;
    run_block(threads, order);
    for (int written : {0, 1}) {
      traffic[written] += kSectorBytes * sectors[written].size();
      if (!sectors[written].empty()) sectors[written].clear();
    }
    if (fault) break;
  }
  return fault;
}

// To be watched, the kernels are compiled as if for ThreadSanitizer, which reports every access to these.
#define COUNT(size)                                                                 \
  extern "C" void __tsan_read##size(void* address) { touch(kRead, address, size); } \
  extern "C" void __tsan_write##size(void* address) { touch(kWrite, address, size); }
COUNT(1)
COUNT(2)
COUNT(4)
COUNT(8)
COUNT(16)
extern "C" void __tsan_read_range(void* address, std::size_t size) { touch(kRead, address, size); }
extern "C" void __tsan_write_range(void* address, std::size_t size) { touch(kWrite, address, size); }
extern "C" void __tsan_init() {}

}  // namespace emulator
