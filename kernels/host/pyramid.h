// Runs a layer's transform, level by level, as tasks that threads can share.
#pragma once

#include "geometry.h"
#include "memory.h"
#include "team.h"

namespace gpc {

// Fills the maps of every picture, and gives the memory that holds them.
Block analyse_layer(const Samples& samples, LayerMaps& maps, Team& team);

void synthesise_window(const Window& window, LayerMaps& maps, const Samples& out, Team& team);

}  // namespace gpc
