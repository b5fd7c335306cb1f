// The jobs for a GPU that Python holds. gpucodec/_backends/cuda/pipeline.py runs them.
#pragma once

#include "../device/jobs.h"
#include "bindings.h"

namespace gpc {

// A binding that makes one of these returns it as a std::unique_ptr.
struct BoundJobs : DeviceJobs {
  Buffers buffers;
  nb::object arguments;  // keeps alive what the jobs point to
  std::deque<std::optional<Payload>> payloads;
};

}  // namespace gpc
