// Fuzzes the container and one native decoder, and the inverse transforms behind it. See tools/fuzz.sh.
//
// An input is a geometry's number, a byte of options, the bytes to cut off the end, and then a payload.
// corpus.py writes the geometries, which Python computes, and the first inputs.

#include <cstdlib>
#include <deque>
#include <fstream>
#include <string>

#include "kernels.h"
#include "payload.h"
#include "pyramid.h"
#include "tables.h"

using namespace gpc;

namespace {

constexpr int kWindows = 4;
enum Option { kPlanar = 4, kLeaveCrcs = 8, kRecode = 16, kInstructionSet = 32 };

struct Geometry {
  Layer layer;
  std::vector<Window> windows;
};

std::deque<Geometry> geometries;
Entropy entropy;

template <class T>
std::vector<T> read_table(std::istream& file) {
  std::int64_t count = 0;
  file.read(reinterpret_cast<char*>(&count), sizeof count);
  std::vector<T> table(count);
  file.read(reinterpret_cast<char*>(table.data()), count * sizeof(T));
  return table;
}

void decode(const Window& window, const Sealed& sealed, int options) {
  const Layer& layer = *window.layer;
  ThreadPool pool(1, 0);
  const Part part{&window, 0};
  Decoded decoded =
      decode_payload({sealed, static_cast<std::uint64_t>(layer.substreams()), entropy}, {&part, 1}, pool);

  const Rect rect = window.spans[window.level];
  const std::ptrdiff_t item = size_of(layer.type), row = item * rect.width(), plane = row * rect.height();
  const std::ptrdiff_t channels = layer.channels;
  std::vector<char> memory(window.pictures * channels * plane);
  Samples out{memory.data(),        layer.type,   {channels * plane, item, channels * row, channels * item},
              window.first_picture, rect,         layer.low,
              layer.high,           layer.offset, layer.colour};
  if (options & kPlanar) out.strides = {channels * plane, plane, row, item};
  synthesise_window(window, decoded.layers[0], out, pool);

  if (options & kRecode && window.pictures == layer.pictures) {  // as transcode does, with hostile maps
    try {
      const Payload payload(decoded.layers, entropy == Entropy::kRaw ? Entropy::kContext : Entropy::kRaw,
                            2000, pool);
      payload.seal(std::vector<std::uint8_t>(sealed_size(payload.length())).data());
    } catch (const PlanesMissing&) {
    }
  }
}

}  // namespace

extern "C" int LLVMFuzzerInitialize(int*, char***) {
  entropy = std::string(std::getenv("GPC_FUZZ_ENTROPY")) == "raw" ? Entropy::kRaw : Entropy::kContext;
  std::ifstream file(std::getenv("GPC_FUZZ_GEOMETRIES"), std::ios::binary);
  while (file.peek() != EOF) {
    Geometry& geometry = geometries.emplace_back();
    geometry.layer = read_layer(read_table<std::int32_t>(file));
    for (int i = 0; i < kWindows; ++i)
      geometry.windows.push_back(read_window(geometry.layer, read_table<std::int64_t>(file)));
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size < 3) return 0;
  const int options = data[1];
  const std::size_t length = size - 3;
  use_kernels(supported_kernels()[options / kInstructionSet % supported_kernels().size()].name);

  std::vector<std::uint8_t> whole(sealed_size(length));
  const Sealer sealer(whole.data(), length);
  sealer.write(0, data + 3, length);
  sealer.finish();
  if (options & kLeaveCrcs) whole.assign(data + 3, data + size);
  const std::vector<std::uint8_t> cut(whole.begin(),
                                      whole.end() - std::min<std::size_t>(data[2], whole.size()));
  try {
    decode(geometries[data[0] % geometries.size()].windows[options % kWindows], Sealed(cut, length), options);
  } catch (const Damaged&) {
  }
  return 0;
}
