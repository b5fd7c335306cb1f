// Resizing on a GPU, with weights that the host works out.
#pragma once

#include "../resize.h"
#include "work.h"

namespace gpc {

// The job's addresses are the device's.
void resize_on_device(DeviceWork& work, const ResizeJob& job);

}  // namespace gpc
