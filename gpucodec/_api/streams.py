"""What needs no decoding: info and truncate."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._format import checkpoints, varint
from .._format.container import Container, open_container
from .._format.header import VERSION, Header
from .._format.page import PageHeader
from . import checks


@dataclass(frozen=True, kw_only=True)
class PageInfo:
    """One page of a stream."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    channel_axis: int | None
    colour: str
    """One of "gray", "gray-alpha", "rgb", "rgba", "cmyk" and "other"."""
    orientation: int
    """As in EXIF, 1 to 8. `decode` does not apply it."""
    transform: str
    levels: int
    step: float | None
    """The quantiser's step in the array's units, or None if the complete stream is exact."""
    max_error: float | None
    """The most by which a sample of the whole stream is off: 0 if exact, None if nothing is promised."""
    pixels: int
    """Samples divided by channels: what `bpp` counts."""


@dataclass(frozen=True, kw_only=True)
class StreamInfo(PageInfo):
    """What a stream's header says. The fields of PageInfo are the first page's, but `pixels` counts all."""

    pages: tuple[PageInfo, ...]
    version: int
    entropy: str
    exact: bool
    """Whether the whole stream decodes to the very array that was encoded."""
    size: int
    """The bytes of the whole stream, even if only a prefix was given."""
    header_size: int
    """The shortest prefix that decodes."""
    metadata: Mapping[str, bytes] | None
    """None if there is some, but the prefix does not reach it."""

    @property
    def bpp(self) -> float:
        """Bits of the whole stream for each pixel. Infinite for an empty array."""
        return 8 * self.size / self.pixels if self.pixels else float("inf")


def _page_info(page: PageHeader, complete: bool) -> PageInfo:
    values = page.values
    bound = 0.0 if page.reversible else None if values is None else values.bound
    return PageInfo(
        shape=page.shape,
        dtype=np.dtype(page.dtype),
        channel_axis=page.channel_axis,
        colour=page.colour,
        orientation=page.orientation,
        transform=page.transform.name,
        levels=page.levels,
        step=None if page.reversible else 2.0**page.step_log2 * (1 if values is None else values.step),
        max_error=bound if complete else None,
        pixels=page.pixels,
    )


def info(data: Any) -> StreamInfo:
    """Describes a stream, or any prefix that holds its header. The payload is not checked."""
    container = open_container(checks.stream_bytes(data))
    header = container.header
    pages = tuple(_page_info(page, header.complete) for page in header.pages)
    first = {field.name: getattr(pages[0], field.name) for field in fields(PageInfo)}
    return StreamInfo(
        **{**first, "pixels": header.pixels},
        pages=pages,
        version=VERSION,
        entropy=header.entropy,
        exact=header.exact,
        size=container.size,
        header_size=container.header_size,
        metadata=container.metadata(),
    )


def room_for(header: Header, size: int | None, bpp: float | None, masks: int = 0) -> int | None:
    """The payload bytes that a target leaves, or None if there is no target. `masks` of them are a must."""
    if bpp is not None:
        size = checks.budget(bpp, header.pixels)
    if size is None:
        return None
    smallest = header.smallest_size
    if masks:
        smallest += checkpoints.sealed_size(masks) + varint.size(masks)
    if size < smallest:
        target = f"size={size}" if bpp is None else f"bpp={bpp:g} is {size:,} bytes here, which"
        rate = f" ({8 * smallest / header.pixels:.4g} bpp)" if header.pixels else ""
        parts = "header and metadata" if header.metadata_size else "header"
        parts += ", and the places of NaN, infinities and fill values" if masks else ""
        raise ArgumentError(f"{target} is too small: the minimum is {smallest} bytes{rate}, for the {parts}")
    return header.room(min(size, 1 << 60))


def truncate(data: Any, *, size: int | None = None, bpp: float | None = None) -> bytes:
    """Cuts a stream to at most `size` bytes or `bpp` bits for each pixel, with no decoding.

    The result is a whole stream: it has its own CRCs and keeps the metadata. A stream that already fits
    comes back unchanged.
    """
    checks.at_most_one(size=size, bpp=bpp)
    if size is None and bpp is None:
        raise ArgumentError("truncate needs a target: give size or bpp")
    size = None if size is None else checks.integer("size", size, 0)
    bpp = None if bpp is None else checks.positive("bpp", bpp)
    view = checks.stream_bytes(data)
    container = open_container(view)
    container.require_whole("truncate seals only what it can check, so it needs the whole stream.")
    container.metadata()
    payload = checkpoints.unseal(container.sealed, container.header.payload_length)
    room = room_for(container.header, size, bpp)
    assert room is not None
    # Even a whole payload is sealed anew, if the header spends more bytes on its numbers than ours would.
    fits = len(view) <= (size or checks.budget(bpp or 0, container.header.pixels))
    return bytes(view) if fits else cut(container, payload, min(room, len(payload)))


def cut(container: Container, payload: bytes, length: int) -> bytes:
    """The stream with only the start of its payload, sealed anew."""
    header = container.header._replace(complete=False, payload_length=length)
    return b"".join([header.pack(), *checkpoints.seal(memoryview(payload)[:length]), container.tail])
