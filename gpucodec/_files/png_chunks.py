"""PNG's chunks. libpng codes the pixels; the chunks around them are carried over as they are."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import imagecodecs

from .contents import ImageError, inflate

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
    """Each chunk up to IEND: its name, and all its bytes from the length to the CRC."""
    view, start, name = memoryview(data), len(SIGNATURE), b""
    while name != b"IEND":
        end = start + 12 + int.from_bytes(data[start : start + 4])
        if end > len(data):
            raise ImageError(f"it is cut short: it ends inside a chunk, after {len(data):,} bytes")
        name = data[start + 4 : start + 8]
        yield name, view[start:end]
        start = end


def checked_body(chunk: memoryview) -> memoryview:
    if _crc(chunk[4:-4]) != int.from_bytes(chunk[-4:]):
        raise ImageError(f"its {bytes(chunk[4:8]).decode('ascii', 'replace')} chunk fails its CRC")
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
