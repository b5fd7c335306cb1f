"""The payload as pieces: runs of bytes from the substreams, each after its substream number and length."""

from collections.abc import Iterable

from . import varint

_JUMP = 3
"""In the two low bits of a piece's head: the number of substreams skipped follows."""


def head(skipped: int, length: int) -> bytes:
    """What precedes a piece, `skipped` substreams on from the one after the last piece's."""
    if skipped < _JUMP:
        return varint.pack(length << 2 | skipped)
    return varint.pack(length << 2 | _JUMP) + varint.pack(skipped - _JUMP)


def split(payload: bytes, substreams: int, wanted: Iterable[int]) -> dict[int, bytes]:
    """The bytes of each wanted substream. The payload may end anywhere."""
    parts: dict[int, list[bytes]] = {substream: [] for substream in wanted}
    reader, substream = varint.FieldReader(payload), -1
    try:
        while parts:
            length, skipped = divmod(reader.varint(), 4)
            if skipped == _JUMP:
                skipped += reader.varint()
            substream = (substream + 1 + skipped) % substreams
            if substream in parts:
                parts[substream].append(payload[reader.position : reader.position + length])
            reader.position += length
    except EOFError:
        pass
    return {substream: b"".join(pieces) for substream, pieces in parts.items()}
