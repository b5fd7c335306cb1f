// MSPECK with its decisions modelled and range coded. docs/format-context.md is the specification, and
// gpucodec/_coders/numpy/context/ has the same files.
#pragma once

#include "../substream.h"

namespace gpc::context {

std::unique_ptr<SubstreamEncoder> encoder(std::vector<Member> members);

// A SubstreamDecoder.
Stop decode(std::span<const Member> members, int planes, const Mark& mark, const std::uint8_t* bytes,
            std::size_t size, Arena& arena);

}  // namespace gpc::context
