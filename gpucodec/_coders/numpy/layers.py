"""The coder's entry points: whole layers in, a payload out, and back."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..._format import checkpoints, pieces
from ..._format.geometry import BASE_RANK, Plan
from ..._format.maps import Maps
from ..._format.marks import PASSES
from ..base import Part, Payload, Precoded, StoredPayload
from .interleave import Substream, interleave
from .substream import SubstreamEncoder, decode_substream


def encode_maps(
    layers: Sequence[tuple[Plan, Maps] | Precoded], entropy: str, byte_budget: int | None, threads: int
) -> Payload:
    substreams = []
    for layer in layers:
        if isinstance(layer, Precoded):
            substreams.append(Substream(BASE_RANK, len(layer.ends), _precoded_passes(layer)))
            continue
        plan, maps = layer
        encoders = (SubstreamEncoder(plan, maps, number, entropy) for number in range(plan.substreams))
        substreams += [Substream(plan.layer.rank, encoder.planes, encoder.passes()) for encoder in encoders]
    return interleave(substreams, byte_budget)


def _precoded_passes(substream: Precoded) -> Iterator[bytes]:
    """Each part is sent in the last pass of its plane."""
    for start, end in pairwise([0, *substream.ends]):
        yield from [b""] * (PASSES - 1)
        yield substream.data[start:end]


def read_substreams(file: StoredPayload, numbers: Sequence[int]) -> list[bytes]:
    data = pieces.split(checkpoints.unseal(file.sealed, file.payload_length), file.substreams, numbers)
    return [data[number] for number in numbers]


def decode_maps(file: StoredPayload, parts: Sequence[Part], threads: int) -> list[Maps]:
    wanted = [first + substream for window, first in parts for substream in window.substreams]
    data = dict(zip(wanted, read_substreams(file, wanted), strict=True))
    return [_decode_layer(part, data, file.entropy) for part in parts]


def _decode_layer(part: Part, data: dict[int, bytes], entropy: str) -> Maps:
    plan = part.window.plan
    count = plan.layer.pictures * plan.chunk_count
    top, low, refined = np.zeros((3, count), np.uint8)
    offset = np.zeros(count, np.int64)
    words, position = [np.zeros(0, np.uint64)], 0
    for substream in part.window.substreams:
        for found in decode_substream(plan, substream, data[part.first_substream + substream], entropy):
            if len(found.words):
                chunk = found.chunk
                top[chunk] = found.low + len(found.words) - 1
                low[chunk], refined[chunk], offset[chunk] = found.low, found.refined, position
                words.append(found.words.ravel())
                position += found.words.size
    return Maps(top, low, refined, offset, np.concatenate(words))
