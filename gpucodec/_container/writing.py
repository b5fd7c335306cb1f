"""Puts a file together, within a size if it is given one."""

from .._coders.base import Payload
from .._errors import ArgumentError
from .._format import checkpoints, varint
from .header import Header


def bytes_at(bpp: float, pixels: int) -> int:
    """The bytes that `bpp` bits for each pixel come to."""
    return int(min(bpp * pixels / 8, 2.0**60))


def byte_budget_for(header: Header, size: int | None, bpp: float | None, masks: int = 0) -> int | None:
    """The payload bytes that a target leaves, or None if there is no target.

    `masks` is how many of them the pages' masks take, which cannot be cut.
    """
    if bpp is not None:
        size = bytes_at(bpp, header.pixels)
    if size is None:
        return None
    smallest = header.smallest_size
    if masks:
        smallest += checkpoints.sealed_size(masks) + varint.size(masks)
    if size < smallest:
        parts = "header and metadata" if header.metadata_size else "header"
        parts += ", and the places of NaN, infinities and fill values" if masks else ""
        raise too_small(size, bpp, header.pixels, smallest, f"the {parts}")
    return header.longest_payload(min(size, 1 << 60))


def too_small(size: int, bpp: float | None, pixels: int, smallest: int, contents: str) -> ArgumentError:
    """The error for a target of `size` bytes, where the `contents` of the smallest file take `smallest`."""
    target = f"size={size}" if bpp is None else f"bpp={bpp:g} is {size:,} bytes here, which"
    rate = f" ({_rate_for(smallest, pixels)} bpp)" if pixels else ""
    return ArgumentError(f"{target} is too small: the minimum is {smallest} bytes{rate}, for {contents}")


def _rate_for(size: int, pixels: int) -> str:
    """The bpp of `size` bytes to four digits, rounded up so that it is enough as a target."""
    rate = 8 * size / pixels
    while bytes_at(float(text := f"{rate:.4g}"), pixels) < size:
        rate *= 1.0001
    return text


def sealed_file(header: Header, payload: Payload, tail: bytes) -> bytes:
    """The file for a coder's payload and a block of metadata. `header` gives the pages and the coder."""
    return payload.seal(Header(*header[:2], payload.complete, payload.length, len(tail)).pack(), tail)


def cut_file(header: Header, payload: bytes, length: int, tail: bytes | memoryview) -> bytes:
    """The file with only the start of its payload, sealed anew."""
    complete = header.complete and length == len(payload)
    header = Header(header.pages, header.entropy, complete, length, len(tail))
    return b"".join([header.pack(), *checkpoints.seal(memoryview(payload)[:length]), tail])
