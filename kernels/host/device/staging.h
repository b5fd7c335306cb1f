// Samples that are on the host, on their way to or from a GPU.
#pragma once

#include "../geometry.h"
#include "work.h"

namespace gpc {

// Uploads the samples, and gives their copy on the device.
Samples upload_samples(DeviceWork& work, const Samples& host, std::int64_t pictures, int channels,
                       ThreadPool& pool);

// Gives a place on the device whose samples will be downloaded into `host`.
Samples download_samples(DeviceWork& work, const Samples& host, std::int64_t pictures, int channels);

}  // namespace gpc
