#include "kernels.h"

#include <atomic>

#if defined(GPC_X86) && defined(_MSC_VER)
#include <intrin.h>
#elif defined(GPC_X86)
#include <cpuid.h>
#endif

namespace gpc {
namespace {

#ifdef GPC_X86
std::array<unsigned, 4> cpuid(int leaf) {
  std::array<unsigned, 4> r{};
#ifdef _MSC_VER
  __cpuidex(reinterpret_cast<int*>(r.data()), leaf, 0);
#else
  __cpuid_count(leaf, 0, r[0], r[1], r[2], r[3]);
#endif
  return r;
}

// `registers` are bits of XCR0.
bool system_saves(unsigned registers) {
#ifdef _MSC_VER
  return (_xgetbv(0) & registers) == registers;
#else
  unsigned low, high;
  __asm__("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  return (low & registers) == registers;
#endif
}

bool has_avx2() {
  constexpr unsigned kLeaf1 = 1 << 1 | 1 << 23 | 1 << 27 | 1 << 28;  // PCLMUL, POPCNT, OSXSAVE, AVX
  constexpr unsigned kLeaf7 = 1 << 3 | 1 << 5 | 1 << 8;              // BMI1, AVX2, BMI2
  return cpuid(0)[0] >= 7 && (cpuid(1)[2] & kLeaf1) == kLeaf1 && (cpuid(7)[1] & kLeaf7) == kLeaf7 &&
         system_saves(0x06);
}

// The first CPUs with AVX-512 lower their clock for it. They have no VBMI either.
bool has_avx512() {
  constexpr unsigned kLeaf7 = 1 << 16 | 1 << 17 | 1 << 30 | 1u << 31;  // F, DQ, BW, VL
  constexpr unsigned kLater = 1 << 1 | 1 << 6 | 1 << 10 | 1 << 11;     // VBMI, VBMI2, VPCLMULQDQ, VNNI
  return (cpuid(7)[1] & kLeaf7) == kLeaf7 && (cpuid(7)[2] & kLater) == kLater && system_saves(0xe6);
}

// AMD and Hygon CPUs before Zen 3 (family 19h) run pext and pdep in microcode, a bit at a time.
bool has_slow_pext() {
  const unsigned vendor = cpuid(0)[1], signature = cpuid(1)[0];
  const unsigned family = (signature >> 8 & 15) + (signature >> 20 & 255);
  return (vendor == 0x68747541 /* "Auth" */ || vendor == 0x6f677948 /* "Hygo" */) && family < 0x19;
}
#endif

std::atomic<const Kernels*> chosen;

}  // namespace

const std::vector<Kernels>& supported_kernels() {
  static const std::vector<Kernels> supported = [] {
    std::vector<Kernels> list{kPortable};
#ifdef GPC_X86
    if (has_avx2()) {
      list.push_back(without_pext(kAvx2));
      list.insert(list.end() - has_slow_pext(), kAvx2);
      if (has_avx512()) list.push_back(with_avx512(kAvx2));
    }
#endif
    return list;
  }();
  return supported;
}

const Kernels& kernels() {
  const Kernels* current = chosen.load(std::memory_order_relaxed);
  return current ? *current : supported_kernels().back();
}

void use_kernels(const std::string& name) {
  for (const Kernels& each : supported_kernels())
    if (name == each.name) return chosen.store(&each);
  throw std::invalid_argument("this CPU has no instruction set '" + name + "'");
}

}  // namespace gpc
