// A layer's transform and maps on a GPU: what pyramid.h does on the CPU.
#pragma once

#include "../geometry.h"
#include "work.h"

namespace gpc {
namespace device {
#include "../../cuda/records.h"
}  // namespace device

// Uploads the maps of the chunks that the window needs, and turns them into coefficients at stage kFromMaps.
device::LayerRecord coefficients_on_device(DeviceWork& work, const Window& window, LayerMaps& maps);

// The same, and then the inverse transform into `out`, which is on the device.
void synthesise_on_device(DeviceWork& work, const Window& window, LayerMaps& maps, const Samples& out);

// Transforms samples that are on the device, and makes their maps. With `prices`, each plane is priced there,
// and the maps end at its floor. Gives the address of the chunks' records, among the results.
const device::ChunkMapInfo* analyse_on_device(DeviceWork& work, const Layer& layer, const Samples& in,
                                              device::PlanePrices* prices);

// The maps that `analyse_on_device` made, once they are on the host.
LayerMaps downloaded_maps(const Layer& layer, const device::ChunkMapInfo* infos, const Downloads& downloads);

}  // namespace gpc
