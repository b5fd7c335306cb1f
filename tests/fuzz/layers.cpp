// Fuzzes the payload's container, both coders' decoders, and the inverse transforms behind them.
//
// An input is the bytes of `Choices` and then a payload, whose CRCs are made right.

#include <cstring>

#include "kernels.h"
#include "payload.h"
#include "pyramid.h"

using namespace gpc;

namespace {

enum Option { kContext = 1, kColour = 2, kPlanar = 4, kLeaveCrcs = 8, kRecode = 16, kInstructionSet = 32 };

// seeds_layers.py writes these. Sizes are one less than the layer's.
struct Choices {
  std::uint8_t options, cut, pictures, channels, height, width_low, width_high, type, transform, levels,
      window;
};

LayerFields layer_of(const Choices& choices) {
  constexpr int kLow[] = {0, -128, 0, -32768, -(1 << 20) + 1},
                kHigh[] = {255, 127, 65535, 32767, (1 << 22) - 1};
  const Transform& transform = kTransforms[choices.transform % std::size(kTransforms)];
  const int type = choices.type % 5, channels = 1 + choices.channels % 4;
  const int width = 1 + (choices.width_low + 256 * choices.width_high) % 700;
  return {.pictures = 1 + choices.pictures % 3,
          .channels = channels,
          .height = 1 + choices.height % (width > 150 ? 40 : 150),
          .width = width,
          .type = Type(type),
          .low = kLow[type],
          .high = kHigh[type],
          .offset = type ? 0 : 128,
          .transform = &transform,
          .levels = transform.family == Family::kDct ? transform.max_levels : choices.levels % 8,
          .colour = channels > 2 && choices.options & kColour,
          .step_log2 = transform.reversible ? 0 : -1,
          .rank = kBaseRank};
}

Window window_of(const Layer& layer, int choice) {
  const int level = std::min(choice & 3, layer.levels),
            first = choice & 4 ? static_cast<int>(layer.pictures) - 1 : 0;
  Rect rect{0, ceil_shift(layer.height, level), 0, ceil_shift(layer.width, level)};
  if (choice & 8) rect.y0 = std::max(0, rect.y1 - 7), rect.x0 = std::max(0, rect.x1 - 41);
  if (choice & 16) rect.y1 = (rect.y0 + rect.y1) / 2 + 1, rect.x1 = (rect.x0 + rect.x1) / 2 + 1;
  return Window(layer, first, layer.pictures - first, level, rect);
}

void decode(const Window& window, const Sealed& sealed, int options) {
  const Layer& layer = *window.layer;
  const Entropy entropy = options & kContext ? Entropy::kContext : Entropy::kRaw;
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
      Payload payload;
      payload.add(decoded.layers[0], options & kContext ? Entropy::kRaw : Entropy::kContext);
      payload.code(2000, pool);
      payload.seal(std::vector<std::uint8_t>(sealed_size(payload.length())).data());
    } catch (const PlanesMissing&) {
    }
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  Choices choices;
  if (size < sizeof choices) return 0;
  std::memcpy(&choices, data, sizeof choices);
  const std::uint8_t* payload = data + sizeof choices;
  const std::size_t length = size - sizeof choices;
  const int options = choices.options;
  use_kernels(supported_kernels()[options / kInstructionSet % supported_kernels().size()].name);

  std::vector<std::uint8_t> whole(sealed_size(length));
  const Sealer sealer(whole.data(), length);
  sealer.write(0, payload, length);
  sealer.finish();
  if (options & kLeaveCrcs) whole.assign(payload, data + size);
  const std::vector<std::uint8_t> cut(whole.begin(),
                                      whole.end() - std::min<std::size_t>(choices.cut, whole.size()));
  try {
    const Layer layer(layer_of(choices));
    decode(window_of(layer, choices.window), Sealed(cut, length), options);
  } catch (const Damaged&) {
  }
  return 0;
}
