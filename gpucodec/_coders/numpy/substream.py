"""One substream: its prologue, then every chunk's passes, plane by plane."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import FormatError
from ..._format import varint
from ..._format.geometry import MAX_PLANES, Plan
from ..._format.maps import Maps
from ..._format.marks import LIP, PASSES, REFINEMENT, Mark
from ..base import PlanesMissingError
from ..ranges import RangeDecoder, RangeEncoder
from . import mspeck
from .context import walk as context
from .context.cells import Cells, places_of

_MARKED, _RESERVED = 64, 128
"""The bits of a substream's first byte above its number of planes."""


class _Member(NamedTuple):
    """One of a substream's chunks. Its plane n is coded in the substream's plane n + `shift`."""

    chunk: int
    height: int
    width: int
    blocks: int
    shift: int


class Decoded(NamedTuple):
    """What a substream told of one chunk. The fields are those of Maps."""

    chunk: int
    low: int
    refined: int
    words: NDArray[np.uint64]


def _members(plan: Plan, substream: int) -> list[_Member]:
    ids, table = plan.substream_chunks(substream), plan.chunks
    local = ids % len(table.band)
    columns = (column[local].tolist() for column in (table.height, table.width, table.blocks, table.shift))
    return [_Member(*row) for row in zip(ids.tolist(), *columns, strict=True)]


def _passes(
    members: list[_Member], planes: int, mark: Mark, cells: Cells | None
) -> Iterator[tuple[int, int, list[int]]]:
    """Each plane and pass up to the mark, and the members that take part. Ages the cells between planes."""
    for plane in range(planes - 1, mark.plane - 1, -1):
        active = [index for index, member in enumerate(members) if 0 <= plane - member.shift < MAX_PLANES]
        for kind in range(PASSES):
            if cells is not None and kind == LIP:
                cells.age()
            if (plane, kind) == mark[:2]:
                yield plane, kind, [index for index in active if index < mark.members]
                return
            yield plane, kind, active


class SubstreamEncoder:
    """Codes the chunks of one substream, and gives the bytes of each pass when they are asked for."""

    def __init__(self, plan: Plan, maps: Maps, substream: int, entropy: str) -> None:
        self._plan, self._maps, self._substream, self._entropy = plan, maps, substream, entropy
        self._members = _members(plan, substream)
        tops = ((int(maps.top[member.chunk]), member.shift) for member in self._members)
        self.planes = max((top + shift for top, shift in tops if top), default=0)

    def passes(self) -> Iterator[bytes]:
        """The bytes that each pass completes, from plane `planes - 1` down."""
        plan, maps, members = self._plan, self._maps, self._members
        held = [(maps.of(member.chunk, member.blocks), int(maps.low[member.chunk])) for member in members]
        out: mspeck.BitWriter | RangeEncoder
        coders: Sequence[mspeck.ChunkEncoder | context.ChunkEncoder]
        if self._entropy == "raw":
            cells, out = None, mspeck.BitWriter()
            coders = [mspeck.ChunkEncoder(m.height, m.width, out, *held[i]) for i, m in enumerate(members)]
        else:
            places, model = places_of(plan, self._substream), context.ModelEncoder()
            cells, out = Cells(places, plan.layer.channels), model.coder
            coders = [
                context.ChunkEncoder(plan.layer, p, cells, model, *held[i]) for i, p in enumerate(places)
            ]

        mark = maps.marks.get(self._substream)
        if mark is None:
            prologue, mark = bytes([self.planes]), Mark(0, REFINEMENT, len(members))
        else:
            prologue = bytes([self.planes | _MARKED]) + varint.pack(mark.number)
        for plane, kind, active in _passes(members, self.planes, mark, cells):
            for index in active:
                chunk, own = members[index].chunk, plane - members[index].shift
                if own < min(maps.low[chunk], maps.top[chunk]):
                    raise PlanesMissingError
                coders[index].code(own, kind)
            yield prologue + out.flush(final=(plane, kind) == mark[:2])
            prologue = b""
        while True:  # the passes after a mark
            yield b""


def decode_substream(plan: Plan, substream: int, data: bytes, entropy: str) -> Iterator[Decoded]:
    reader, members = varint.FieldReader(data), _members(plan, substream)
    try:
        first = reader.byte()
        if first & _RESERVED:
            raise FormatError("the stream's payload is damaged: a reserved bit is set")
        mark = Mark.of(reader.varint()) if first & _MARKED else Mark(0, REFINEMENT, len(members))
    except EOFError:
        return
    planes, data = first % _MARKED, data[reader.position :]
    if first & _MARKED and (mark.plane >= planes or mark.members > len(members) or mark.blocks > 64):
        raise FormatError("the stream's payload is damaged: a stop mark lies outside its substream")

    source: mspeck.BitReader | RangeDecoder
    coders: Sequence[mspeck.ChunkDecoder | context.ChunkDecoder]
    if entropy == "raw":
        cells, source = None, mspeck.BitReader(data)
        coders = [mspeck.ChunkDecoder(member.height, member.width, source) for member in members]
    else:
        places, model = places_of(plan, substream), context.ModelDecoder(data)
        cells, source = Cells(places, plan.layer.channels), model.coder
        coders = [context.ChunkDecoder(plan.layer, place, cells, model) for place in places]

    def walk() -> tuple[int, int, int, int]:
        """Reads until the bits end. Gives that plane and pass, and the chunk and block that it reached."""
        for plane, kind, active in _passes(members, planes, mark, cells):
            for index in active:
                blocks = coders[index].code(plane - members[index].shift, kind)
                if source.overrun:
                    return plane, kind, index, blocks
        return mark.plane, mark.kind, mark.members, 0

    plane, kind, reached, blocks = walk()
    stop = (reached, blocks) if kind == REFINEMENT else (0, 0)
    reached, blocks = min(stop, (mark.members - 1, mark.blocks)) if (plane, kind) == mark[:2] else stop
    for index, member in enumerate(members):
        low = max(0, plane - member.shift)
        refined = 64 if plane < member.shift or index < reached else blocks if index == reached else 0
        yield Decoded(member.chunk, low, refined, coders[index].maps(low))
