"""Interleaves the substreams of a file by importance, until its byte budget is full."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..._format import checkpoints, pieces
from ..._format.marks import PASSES, REFINEMENT

_SHORTEST_PIECE = 64
"""Fewer bytes than this wait for the end of their plane, since each piece costs a byte or two."""


class Substream(NamedTuple):
    """A substream that is coded as far as the interleaving asks for it."""

    rank: int
    planes: int
    passes: Iterator[bytes]
    """The bytes that each pass completes, from the top plane down."""


@dataclass(frozen=True)
class BytesPayload:
    """A payload that is held as bytes."""

    data: bytes
    complete: bool

    @property
    def length(self) -> int:
        return len(self.data)

    def seal(self, header: bytes, tail: bytes) -> bytes:
        return b"".join([header, *checkpoints.seal(self.data), tail])


def _rounds(substreams: Sequence[Substream]) -> Iterator[list[tuple[int, bytes]]]:
    """For each rank, plane and pass in turn: the substreams that have something to send, and what."""
    for rank in sorted({substream.rank for substream in substreams}):
        ranked = [(n, each.planes, each.passes) for n, each in enumerate(substreams) if each.rank == rank]
        pending = dict.fromkeys(range(len(substreams)), b"")
        for plane in range(max(planes for _, planes, _ in ranked) - 1, -1, -1):
            for kind in range(PASSES):
                sent = []
                for number, planes, passes in ranked:
                    if plane < planes:
                        pending[number] += next(passes)
                        if len(pending[number]) >= (1 if kind == REFINEMENT else _SHORTEST_PIECE):
                            sent.append((number, pending[number]))
                            pending[number] = b""
                yield sent


def interleave(substreams: Sequence[Substream], byte_budget: int | None) -> BytesPayload:
    payload, piece = bytearray(), bytearray()
    last, skipped = -1, 0

    def open_piece() -> bytes:
        return pieces.head(skipped, len(piece)) if piece else b""

    for sent in _rounds(substreams):
        for number, data in sent:
            if number != last:
                payload += open_piece() + piece
                piece.clear()
                last, skipped = number, (number - last - 1) % len(substreams)
            piece += data
        if byte_budget is not None and len(payload) + len(open_piece()) + len(piece) > byte_budget:
            return BytesPayload(bytes((payload + open_piece() + piece)[:byte_budget]), complete=False)
    return BytesPayload(bytes(payload + open_piece() + piece), complete=True)
