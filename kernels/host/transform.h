// The transforms of gpucodec/_format/transforms.py, which explains their fields.
#pragma once

#include <array>
#include <cstdint>

namespace gpc {

enum class Family { kWavelet, kDct };
enum class Lone { kSkip, kDouble, kShrink };

// One lifting step of a wavelet.
struct Step {
  int target, sign, shift, count;
  Lone lone;
  std::array<int, 4> taps;
  float lossy_tap;
};

struct Transform {
  int code;
  Family family;
  bool reversible, centred;
  int max_levels, block, halo;
  double dc_gain, low_norms[7], high_norms[7];
  int step_count;
  Step steps[8];
};

// write_transforms.py makes this file: kTransforms, kLoneShrink, kDctFactors and kColourNorms.
#include "transforms.inc"

// Null for a code that no transform has.
constexpr const Transform* transform_with(int code) {
  for (const Transform& each : kTransforms)
    if (each.code == code) return &each;
  return nullptr;
}

}  // namespace gpc
