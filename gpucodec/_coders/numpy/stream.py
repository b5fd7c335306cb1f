"""One stream: its prologue, then every chunk's passes, plane by plane."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import FormatError
from ..._format.geometry import MAX_PLANES, Plan
from ..._format.maps import Maps
from ..base import PlanesMissingError
from .mspeck import PASSES, REFINEMENT, BitReader, BitWriter, ChunkDecoder, ChunkEncoder

_PLANES_MASK = 63


class _Member(NamedTuple):
    chunk: int
    height: int
    width: int
    blocks: int
    shift: int


class Decoded(NamedTuple):
    """What a stream told of one chunk. The fields are those of Maps."""

    chunk: int
    low: int
    refined: int
    words: NDArray[np.uint64]


def _members(plan: Plan, stream: int) -> list[_Member]:
    ids, table = plan.stream_chunks(stream), plan.chunks
    local = ids % len(table.band)
    columns = (column[local].tolist() for column in (table.height, table.width, table.blocks, table.shift))
    return [_Member(*row) for row in zip(ids.tolist(), *columns, strict=True)]


class StreamEncoder:
    def __init__(self, plan: Plan, maps: Maps, stream: int) -> None:
        self._maps, self._members = maps, _members(plan, stream)
        tops = ((int(maps.top[member.chunk]), member.shift) for member in self._members)
        self.planes = max((top + shift for top, shift in tops if top), default=0)

    def passes(self) -> Iterator[bytes]:
        """The bytes that each pass completes, from plane `planes - 1` down."""
        maps, out = self._maps, BitWriter()
        lows = [int(maps.low[member.chunk]) for member in self._members]
        coders = [
            ChunkEncoder(member.height, member.width, out, maps.of(member.chunk, member.blocks), low)
            for member, low in zip(self._members, lows, strict=True)
        ]
        prologue = bytes([self.planes])
        for plane in range(self.planes - 1, -1, -1):
            for kind in range(PASSES):
                for member, low, coder in zip(self._members, lows, coders, strict=True):
                    own = plane - member.shift
                    if 0 <= own < min(low, maps.top[member.chunk]):
                        raise PlanesMissingError
                    if 0 <= own < MAX_PLANES:
                        coder.code(own, kind)
                yield prologue + out.flush(final=plane == 0 and kind == REFINEMENT)
                prologue = b""


def decode_stream(plan: Plan, stream: int, data: bytes) -> Iterator[Decoded]:
    if not data:
        return
    planes = data[0]
    if planes > _PLANES_MASK:
        raise FormatError("the stream's payload is damaged: a reserved bit is set")
    members, source = _members(plan, stream), BitReader(data[1:])
    coders = [ChunkDecoder(member.height, member.width, source) for member in members]

    def walk() -> tuple[int, int, int]:
        """Reads until the bits end. Gives that plane, and the chunk and block that refinement reached."""
        for plane in range(planes - 1, -1, -1):
            for kind in range(PASSES):
                for index, (member, coder) in enumerate(zip(members, coders, strict=True)):
                    if 0 <= plane - member.shift < MAX_PLANES:
                        blocks = coder.code(plane - member.shift, kind)
                        if source.overrun:
                            return (plane, index, blocks) if kind == REFINEMENT else (plane, 0, 0)
        return 0, len(members), 0

    plane, reached, blocks = walk()
    for index, (member, coder) in enumerate(zip(members, coders, strict=True)):
        low = max(0, plane - member.shift)
        refined = 64 if plane < member.shift or index < reached else blocks if index == reached else 0
        yield Decoded(member.chunk, low, refined, coder.maps(low))
