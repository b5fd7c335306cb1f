"""The payload as pieces: runs of bytes from the streams, each after its stream number and length."""

from collections.abc import Iterable

from . import varint

_JUMP = 3
"""In the two low bits of a piece's head: the number of streams skipped follows."""


def head(skipped: int, length: int) -> bytes:
    """What precedes a piece, `skipped` streams on from the one after the last piece's."""
    if skipped < _JUMP:
        return varint.pack(length << 2 | skipped)
    return varint.pack(length << 2 | _JUMP) + varint.pack(skipped - _JUMP)


def split(payload: bytes, streams: int, wanted: Iterable[int]) -> dict[int, bytes]:
    """The bytes of each wanted stream. The payload may end anywhere."""
    parts: dict[int, list[bytes]] = {stream: [] for stream in wanted}
    reader, stream = varint.Reader(payload), -1
    try:
        while parts:
            length, skipped = divmod(reader.varint(), 4)
            if skipped == _JUMP:
                skipped += reader.varint()
            stream = (stream + 1 + skipped) % streams
            if stream in parts:
                parts[stream].append(payload[reader.position : reader.position + length])
            reader.position += length
    except EOFError:
        pass
    return {stream: b"".join(pieces) for stream, pieces in parts.items()}
