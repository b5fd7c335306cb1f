// Runs a layer's transform, level by level, as jobs that threads can share.
#pragma once

#include "geometry.h"
#include "memory.h"
#include "thread_pool.h"

namespace gpc {

// Gives each chunk room for as many planes as its band can need.
Scratch allocate_maps(LayerMaps& maps);

// Fills the maps of every picture, and gives the memory that holds them.
Scratch analyse_layer(const Samples& samples, LayerMaps& maps, ThreadPool& pool);

void synthesise_window(const Window& window, LayerMaps& maps, const Samples& out, ThreadPool& pool);

}  // namespace gpc
