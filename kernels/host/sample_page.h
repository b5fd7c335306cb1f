// The page whose samples are one layer: gpucodec/_pages/samples.py.
#pragma once

#include "page.h"

namespace gpc {

class SamplePage final : public Page {
 public:
  // With the encoder's choice of levels, colour transform and step.
  SamplePage(const PageHeader& fields, const Transform& transform);
  // With the fields that start at the coding byte.
  SamplePage(const PageHeader& fields, int coding, FieldReader& reader);

  // Writes the coding byte and what follows it, and gives their end.
  std::uint8_t* write_fields(std::uint8_t* to) const;
  // The geometry, which is worked out on first use.
  const Layer& layer() const;
  // A view of the page's samples, with its level shift, limits and colour flag.
  Samples with_limits(Samples samples) const;

  std::uint64_t substreams() const override { return layer().substreams(); }
  int deepest() const override;
  int smooth_levels() const override { return deepest(); }
  bool centred() const override {
    return fields_.transform->centred || fields_.transform->family == Family::kDct;
  }
  void decode(const StoredPayload& stored, std::uint64_t first_substream, int reduce, Samples out,
              ThreadPool& pool) const override;

 private:
  LayerFields fields_;
  mutable std::optional<Layer> layer_;
};

}  // namespace gpc
