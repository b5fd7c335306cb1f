"""The coder's entry points: whole layers in, a payload out, and back."""

from collections.abc import Sequence

import numpy as np

from ..._format import checkpoints, pieces
from ..._format.geometry import Plan
from ..._format.maps import Maps
from ..base import Part, Payload, Source
from .interleave import interleave
from .stream import StreamEncoder, decode_stream


def encode_maps(layers: Sequence[tuple[Plan, Maps]], entropy: str, room: int | None, threads: int) -> Payload:
    streams = [
        (plan.layer.rank, StreamEncoder(plan, maps, stream, entropy))
        for plan, maps in layers
        for stream in range(plan.streams)
    ]
    return interleave(streams, room)


def decode_maps(source: Source, parts: Sequence[Part], threads: int) -> list[Maps]:
    wanted = [first + stream for window, first in parts for stream in window.streams]
    data = pieces.split(checkpoints.unseal(source.sealed, source.length), source.streams, wanted)
    return [_decode_layer(part, data, source.entropy) for part in parts]


def _decode_layer(part: Part, data: dict[int, bytes], entropy: str) -> Maps:
    plan = part.window.plan
    count = plan.layer.pictures * plan.chunk_count
    top, low, refined = np.zeros((3, count), np.uint8)
    offset = np.zeros(count, np.int64)
    words, position = [np.zeros(0, np.uint64)], 0
    for stream in part.window.streams:
        for found in decode_stream(plan, stream, data[part.first_stream + stream], entropy):
            if len(found.words):
                chunk = found.chunk
                top[chunk] = found.low + len(found.words) - 1
                low[chunk], refined[chunk], offset[chunk] = found.low, found.refined, position
                words.append(found.words.ravel())
                position += found.words.size
    return Maps(top, low, refined, offset, np.concatenate(words))
