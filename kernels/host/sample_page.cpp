#include "sample_page.h"

#include <bit>

#include "pyramid.h"

namespace gpc {
namespace {

constexpr int kStepBias = 16, kEncoderStepLog2 = -1;

// All but the transform's fields.
LayerFields layer_of(const PageHeader& header) {
  constexpr int kLow[] = {0, 0, -128, 0, -32768}, kHigh[] = {1, 255, 127, 65535, 32767};
  LayerFields fields{};
  fields.pictures = 1, fields.channels = header.channels, fields.height = header.height,
  fields.width = header.width;
  fields.type = header.type(), fields.low = kLow[header.dtype], fields.high = kHigh[header.dtype];
  fields.offset = header.dtype == PageHeader::kUint8 ? 128 : 0;
  fields.rank = kBaseRank;
  return fields;
}

int default_levels(const Transform& transform, int height, int width) {
  if (transform.family == Family::kDct) return transform.max_levels;
  const int bits = static_cast<int>(std::bit_width(static_cast<unsigned>(std::max(height, width) - 1)));
  return std::min(transform.max_levels, std::max({bits - 3, std::min(bits - 1, 3), 0}));
}

}  // namespace

SamplePage::SamplePage(const PageHeader& fields, const Transform& transform)
    : Page(fields), fields_(layer_of(fields)) {
  fields_.transform = &transform;
  fields_.levels = default_levels(transform, header.height, header.width);
  fields_.colour = header.colour_model == PageHeader::kRgb || header.colour_model == PageHeader::kRgba;
  fields_.step_log2 = transform.reversible ? 0 : kEncoderStepLog2;
}

SamplePage::SamplePage(const PageHeader& fields, int coding, FieldReader& reader)
    : Page(fields), fields_(layer_of(fields)) {
  const Transform* transform = fields_.transform = transform_with(coding & 15);
  reader.require(transform);
  fields_.levels = coding >> 4 & 7, fields_.colour = coding >> 7;
  fields_.step_log2 = transform->reversible ? 0 : reader.byte() - kStepBias;
  reader.require(header.channels >= 3 || !fields_.colour);
  reader.require(transform->family == Family::kWavelet || fields_.levels == transform->max_levels);
  reader.require(fields_.step_log2 <= kStepBias);
}

std::uint8_t* SamplePage::write_fields(std::uint8_t* to) const {
  *to++ = static_cast<std::uint8_t>(fields_.transform->code | fields_.levels << 4 | fields_.colour << 7);
  if (!fields_.transform->reversible) *to++ = static_cast<std::uint8_t>(fields_.step_log2 + kStepBias);
  return to;
}

const Layer& SamplePage::layer() const { return layer_ ? *layer_ : layer_.emplace(fields_); }

Samples SamplePage::with_limits(Samples samples) const {
  samples.low = fields_.low, samples.high = fields_.high, samples.offset = fields_.offset;
  samples.colour = fields_.colour;
  return samples;
}

int SamplePage::deepest() const {
  return header.dtype == PageHeader::kBool ? 0 : centred() ? fields_.levels : std::min(3, fields_.levels);
}

void SamplePage::decode(const StoredPayload& stored, std::uint64_t first_substream, int reduce, Samples out,
                        ThreadPool& pool) const {
  const Window window(layer(), 0, 1, reduce, out.rect);
  const Part part{&window, first_substream};
  Decoded decoded = decode_payload(stored, {&part, 1}, pool);
  synthesise_window(window, decoded.layers[0], with_limits(out), pool);
}

}  // namespace gpc
