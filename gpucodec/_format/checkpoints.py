"""The payload's CRCs: a running CRC-32 after each segment, and segments that double in length."""

import zlib
from bisect import bisect_right
from collections.abc import Iterator

from .._errors import ChecksumError

CRC_BYTES = 4
_FIRST, _LONGEST = 4 << 10, 256 << 10
_DOUBLINGS = 7
"""Segments end at 4, 8, 16 ... 256 KiB, which makes seven, and then every 256 KiB."""


def _segments(length: int) -> Iterator[tuple[int, int]]:
    start = 0
    while start < length:
        end = min(length, start + min(max(start, _FIRST), _LONGEST))
        yield start, end
        start = end


def sealed_size(length: int) -> int:
    """The bytes that a payload of this length takes with its CRCs."""
    if length > _LONGEST:
        return length + CRC_BYTES * (_DOUBLINGS + (length - 1) // _LONGEST)
    return length + CRC_BYTES * (1 + ((length - 1) // _FIRST).bit_length()) if length else 0


def longest_payload(size: int) -> int:
    """The longest payload whose sealed form fits in `size` bytes."""
    shortest = max(0, 2 * size - sealed_size(size))
    return shortest + bisect_right(range(shortest, size + 1), size, key=sealed_size) - 1


def seal(payload: bytes | memoryview) -> Iterator[bytes | memoryview]:
    """The payload's segments and their CRCs, in turn."""
    view, crc = memoryview(payload), 0
    for start, end in _segments(len(view)):
        crc = zlib.crc32(view[start:end], crc)
        yield view[start:end]
        yield crc.to_bytes(CRC_BYTES, "little")


def unseal(sealed: memoryview, length: int) -> bytes:
    """What `sealed`, which may be cut short, has of a payload. Every CRC that is there is checked."""
    parts, crc, position = [], 0, 0
    for start, end in _segments(length):
        parts.append(sealed[position : position + end - start])
        position += end - start + CRC_BYTES
        if position > len(sealed):
            break
        crc = zlib.crc32(parts[-1], crc)
        stored = int.from_bytes(sealed[position - CRC_BYTES : position], "little")
        check(f"payload (bytes {start:,} to {end:,})", stored, crc)
    return b"".join(parts)


def check(what: str, stored: int, computed: int) -> None:
    if stored != computed:
        raise ChecksumError(
            f"the stream's {what} is damaged: its stored CRC is {stored:08x}, but its bytes give "
            f"{computed:08x}. Restore it from another copy."
        )


def with_crc(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(CRC_BYTES, "little")


def check_trailer(what: str, data: memoryview) -> None:
    """Checks a part of the file that ends in its own CRC."""
    check(what, int.from_bytes(data[-CRC_BYTES:], "little"), zlib.crc32(data[:-CRC_BYTES]))
