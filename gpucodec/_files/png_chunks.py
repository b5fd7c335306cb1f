"""PNG's chunks. libpng codes the pixels; the chunks around them are carried over as they are."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import imagecodecs

from .contents import ImageError, inflate, printable

SIGNATURE = b"\x89PNG\r\n\x1a\n"
HEADER = struct.Struct(">IIBBBBB")  # width, height, depth, colour type, compression, filter, interlace
FRAME = struct.Struct(">IIIIIHHBB")  # sequence, width, height, x, y, delay as a fraction, dispose, blend
GRAY, RGB, INDEXED, GRAY_ALPHA, RGBA = 0, 2, 3, 4, 6
CHANNELS = {GRAY: 1, RGB: 3, INDEXED: 1, GRAY_ALPHA: 2, RGBA: 4}

_SHORT = 1024  # beyond this, libdeflate's CRC is several times as fast as zlib's

Chunk = tuple[bytes, bytes]


def _crc(data: Any, start: int = 0) -> int:
    return (imagecodecs.deflate_crc32 if len(data) > _SHORT else zlib.crc32)(data, start)


def framed(name: bytes, body: bytes | bytearray | memoryview) -> bytes:
    return b"".join([struct.pack(">I", len(body)), name, body, struct.pack(">I", _crc(body, _crc(name)))])


def walk(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Each chunk up to IEND: its name, and all its bytes from the length to the CRC.

    The walk ends early at bytes that are no chunk. In a file that is cut, the last chunk is not whole.
    """
    view, start, name = memoryview(data), len(SIGNATURE), b""
    while name != b"IEND":
        name, end = data[start + 4 : start + 8], start + 12 + int.from_bytes(data[start : start + 4])
        if len(name) < 4 or not (name.isalpha() or is_intact(view[start:end])):
            return
        yield name, view[start:end]
        start = end


def is_whole(chunk: memoryview) -> bool:
    return len(chunk) == 12 + int.from_bytes(chunk[:4])


def is_intact(chunk: memoryview) -> bool:
    return is_whole(chunk) and _crc(chunk[4:-4]) == int.from_bytes(chunk[-4:])


def checked_body(chunk: memoryview) -> memoryview:
    name = printable(bytes(chunk[4:8]))
    if not is_whole(chunk):
        raise ImageError(f"it is cut short: it ends inside its {name} chunk")
    if not is_intact(chunk):
        raise ImageError(f"its {name} chunk fails its CRC")
    return chunk[8:-4]


def store(chunks: Iterable[Chunk]) -> bytes:
    return zlib.compress(b"".join(struct.pack(">I", len(body)) + name + body for name, body in chunks), 9)


def stored(record: bytes) -> list[Chunk]:
    data, start, chunks = inflate(record), 0, []
    while start < len(data):
        end = start + 8 + int.from_bytes(data[start : start + 4])
        chunks.append((data[start + 4 : start + 8], data[start + 8 : end]))
        start = end
    return chunks
