// The inner loops, compiled once for each instruction set, and the choice between them.
#pragma once

#include <string>

#include "geometry.h"
#include "substream.h"

#if defined(__x86_64__) || defined(_M_X64)
#define GPC_X86 1
#endif

namespace gpc {

// A rectangle of one level, in one channel or in the three that share a colour transform.
struct TransformJob {
  LayerMaps* maps;
  std::int64_t picture;
  int channel, channels;
  // The wavelet level to make or undo, or 0 for none. For the DCT, the level of `fine`.
  int level;
  // Forward: whole chunks of the level's bands, or for the DCT, of every band, in pixels.
  // Inverse: the part of `fine` to fill.
  Rect rect;
  const Samples* fine;    // the picture, or the low band of the level below
  const Samples* coarse;  // the level's low band; null at the top level, where the maps hold it
  Type arithmetic;
  double gain;  // applied to `fine` on the way out
};

struct Kernels {
  const char* name;
  void (*analyse)(const TransformJob&);
  void (*synthesise)(const TransformJob&);
  std::unique_ptr<SubstreamEncoder> (*encoder)(Entropy, std::vector<Member>);
  SubstreamDecoder (*decoder)(Entropy);
  std::uint32_t (*crc32)(std::uint32_t, const std::uint8_t*, std::size_t);
};

extern const Kernels kPortable, kAvx2;
// The same transforms, with a coder for CPUs whose pext and pdep are slow.
Kernels without_pext(const Kernels& avx2);
// The same, with AVX-512 where it pays. The context coder then takes its AVX-512 loops too.
Kernels with_avx512(const Kernels& avx2);

// Those that this CPU runs, the best last.
const std::vector<Kernels>& supported_kernels();
const Kernels& kernels();
void use_kernels(const std::string& name);

}  // namespace gpc
