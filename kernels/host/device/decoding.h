// Decoding with a GPU: the host turns payloads into maps, and the device does the rest.
#pragma once

#include "jobs.h"

namespace gpc {

// A kind of page that has kernels of its own inherits this beside Page. Others are decoded on the host.
class DevicePage {
 public:
  // As Page::decode, with `out` on the device.
  virtual void decode_on_device(DeviceWork& work, const StoredPayload& stored, std::uint64_t first_substream,
                                int reduce, Samples out, ThreadPool& pool) const = 0;

 protected:
  ~DevicePage() = default;
};

// An item of a batch, which is marked as done unless it is damaged. `on_host` says where its result goes.
DeviceJob decoding_job(DecodeItem& item, bool on_host);

// A window of a layer, and the array that it fills.
struct WantedPart {
  Part part;
  Samples out;
  bool on_host;
};

// Windows of one file's layers.
DeviceJob decoding_job(const StoredPayload& stored, std::vector<WantedPart> wanted);

}  // namespace gpc
