"""Interleaves the streams of a file by importance, until its room is full."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..._format import checkpoints, pieces
from ..._format.marks import PASSES, REFINEMENT
from .stream import StreamEncoder

_SHORTEST_PIECE = 64
"""Fewer bytes than this wait for the end of their plane, since each piece costs a byte or two."""


@dataclass(frozen=True)
class BytesPayload:
    data: bytes
    complete: bool

    @property
    def length(self) -> int:
        return len(self.data)

    def seal(self, header: bytes, tail: bytes) -> bytes:
        return b"".join([header, *checkpoints.seal(self.data), tail])


def _rounds(streams: Sequence[tuple[int, StreamEncoder]]) -> Iterator[list[tuple[int, bytes]]]:
    """For each rank, plane and pass in turn: the streams that have something to send, and what."""
    for rank in sorted({rank for rank, _ in streams}):
        ranked = [(n, coder.planes, coder.passes()) for n, (r, coder) in enumerate(streams) if r == rank]
        pending = dict.fromkeys(range(len(streams)), b"")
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


def interleave(streams: Sequence[tuple[int, StreamEncoder]], room: int | None) -> BytesPayload:
    """Takes each stream of the file with its layer's rank."""
    payload, piece = bytearray(), bytearray()
    last, skipped = -1, 0

    def open_piece() -> bytes:
        return pieces.head(skipped, len(piece)) if piece else b""

    for sent in _rounds(streams):
        for number, data in sent:
            if number != last:
                payload += open_piece() + piece
                piece.clear()
                last, skipped = number, (number - last - 1) % len(streams)
            piece += data
        if room is not None and len(payload) + len(open_piece()) + len(piece) > room:
            return BytesPayload(bytes((payload + open_piece() + piece)[:room]), complete=False)
    return BytesPayload(bytes(payload + open_piece() + piece), complete=True)
