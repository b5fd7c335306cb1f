"""What an image file holds, in the terms of a .gpc file: pages and named metadata."""

import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._api.pages import Page
from .._errors import Error

Array = NDArray[Any]

Admit = Callable[[int, int], None]
"""Called by a reader with a file's samples and their bytes, before it allocates them. It may raise."""

# Metadata names. They are stored, so they never change; docs/files.md gives their contents.
ICC = "icc"
EXIF = "exif"
SOURCE = "source"
PNG_CHUNKS = "source.png"
TIFF_TAGS = "source.tiff"
TIFF_COLOUR = "source.tiff.colour"
TIFF_RESIDUAL = "source.tiff.residual"
NPY_LAYOUT = "source.npy"
PALETTE = "source.palette"
TIES = "source.ties"
TRAILER = "source.trailer"
FRAMES = "source.frames"
MAXIMUM = "source.max"
DPI = "source.dpi"
XMP = "source.xmp"
COMMENT = "source.comment"
MODE = "source.mode"

LOSSLESS_ONLY = (PALETTE, TIES, TRAILER, TIFF_RESIDUAL)
"""Bulky, and of use only to an exact copy: a lossy one spends its bytes on the picture."""

_COLOURS = {1: "gray", 2: "gray-alpha", 3: "rgb", 4: "rgba"}


class ImageError(Error, ValueError):
    """An image file is damaged or of a kind that cannot be read, or a format cannot hold a picture."""


@dataclass(frozen=True)
class ImageContents:
    """The pages and the metadata of one image file, and what its reader has to say about it."""

    pages: tuple[Page, ...]
    metadata: Mapping[str, bytes]
    exact: bool = True
    """The samples are the source's own, so a palette or a transparency key still describes them."""
    dropped: tuple[str, ...] = ()
    """What the source holds and the pages and metadata do not, each as a short noun phrase."""
    warnings: tuple[str, ...] = ()
    """The faults of the source that cost no pixel, each as a clause: "it has no end marker"."""


@dataclass
class Remarks:
    """Where a reader gathers the `dropped` and the `warnings` of a file while it goes through it."""

    dropped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def contents_of(
    pages: Iterable[Page],
    metadata: Mapping[str, bytes | None],
    dropped: Iterable[str] = (),
    warnings: Iterable[str] = (),
) -> ImageContents:
    """The contents with those of the metadata that hold something, and with no remark said twice."""
    return ImageContents(
        tuple(pages),
        {name: value for name, value in metadata.items() if value},
        dropped=tuple(dict.fromkeys(dropped)),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def page_of(array: Array, orientation: int = 1, colour: str | None = None) -> Page:
    """A page of (rows, columns) or (rows, columns, channels) samples."""
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[..., 0]
    channels = 1 if array.ndim == 2 else array.shape[2]
    return Page(
        array,
        channel_axis=None if array.ndim == 2 else -1,
        colour=colour or _COLOURS.get(channels, "other"),
        orientation=orientation,
    )


def channels_last(page: Page) -> Array:
    """The samples of a page whose channel axis is known, always with a last axis of channels."""
    array = np.asarray(page.array)
    if page.channel_axis is None:
        return array[..., None]
    return np.moveaxis(array, int(page.channel_axis), -1)


def trailer(rest: bytes) -> bytes:
    """What follows the end of a picture, such as a phone's video clip, unless it is mere padding."""
    return b"" if is_padding(rest) else rest


def is_padding(data: bytes) -> bool:
    return not data.strip(b"\0\xff \t\r\n\x1a")


def printable(name: bytes) -> str:
    """The name of a chunk or a box, for a message."""
    return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in name).strip()


def inflate(data: bytes, limit: int = 1 << 30) -> bytes:
    """Undo `zlib.compress`, for data that may not be trusted to stay small."""
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(data, limit)
    except zlib.error as error:
        raise ImageError(f"its compressed metadata is damaged ({error})") from None
    if not inflater.eof:
        raise ImageError(f"its compressed metadata is cut short, or larger than {limit:,} bytes")
    return plain
