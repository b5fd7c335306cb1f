"""The way of a sample: `reading` fetches its bytes, `framing` places its crop, `tensors` decodes it."""
