// Encoding with a GPU: the device turns samples into maps, and the host codes them.
#pragma once

#include "jobs.h"

namespace gpc {

// A layer with its samples or, if `layer` is null, a substream that is coded already.
struct SourcePart {
  const Layer* layer = nullptr;
  Samples samples{};
  bool on_host = false;
  std::span<const std::uint8_t> bytes = {};
  std::vector<std::size_t> ends = {};
};

// What becomes one payload.
struct SourceFile {
  std::vector<SourcePart> parts;
  Entropy entropy;
  std::optional<std::size_t> byte_budget;
  std::function<void(Payload&&)> take;  // is given the payload, on any thread
};

// With a budget, only the planes that it is likely to reach are downloaded. Should it reach further, the job
// defers another to `jobs`, which downloads them all.
DeviceJob encoding_job(DeviceJobs& jobs, SourceFile file);

}  // namespace gpc
