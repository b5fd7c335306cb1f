"""Where the strips or tiles of a TIFF page lie, in the picture and in the file. Either is a segment."""

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from . import ifd
from . import tiff_tags as tags
from .contents import ImageError, Remarks
from .gaps import Span


class Segment(NamedTuple):
    """One strip or tile."""

    span: Span
    """It is empty for a segment that a sparse file leaves out."""
    place: tuple[int, ...]
    """The plane, the depth, the row and the column of its first sample."""
    shape: tuple[int, int, int, int]
    """Its depth, rows, columns and channels, with the padding of a tile at the picture's edge."""
    open_ended: bool
    """Its byte count could not be trusted, so only its data can tell whether it is whole."""


class Boundaries:
    """The places in a file where something begins, and its end. No segment reaches across one."""

    def __init__(self, starts: Sequence[int], file_size: int) -> None:
        self.file_size = file_size
        self._places = sorted({*(start for start in starts if start < file_size), file_size})

    def after(self, offset: int) -> int:
        return self._places[bisect.bisect_right(self._places, offset)]


def locate(page: Any, image: ifd.Directory, boundaries: Boundaries, remarks: Remarks) -> list[Segment]:
    """The segments of a `tifffile.TiffPage`, with the byte counts mended that libtiff mends."""
    word, count = "tile" if page.is_tiled else "strip", math.prod(page.chunked)
    sizes = (
        image.numbers(tags.TILE_SIZES) or image.numbers(tags.STRIP_SIZES) or image.numbers(tags.OLD_JPEG_SIZE)
    )
    present = min(len(page.dataoffsets), len(sizes) or count)
    if present < count:
        raise ImageError(f"a page has {present} of its {count} strips or tiles")
    segments = []
    for number, (place, shape) in enumerate(_layout(page)):
        offset, size = page.dataoffsets[number], sizes[number] if sizes else 0
        if not offset and not size:
            segments.append(Segment(Span(0, 0), place, shape, False))
            continue
        if not offset or (sizes and not size and count > 1):
            # GDAL takes such a segment for a missing one, libtiff for damage, and Pillow may read it.
            raise ImageError(
                f"its {word} {number} has the offset {offset:,} and the byte count {size:,}, "
                "so it is unknown whether the samples are there"
            )
        if offset >= boundaries.file_size:
            raise cut_short(boundaries.file_size, offset + max(size, 1))
        plain = plain_size(page, shape) if page.compression == tags.UNCOMPRESSED else None
        fault = None
        if not size:
            fault = f"it gives no byte count for a {word}"
        elif offset + size > boundaries.file_size:
            fault = f"the byte count of a {word} runs past its end"
        elif plain and size < plain <= boundaries.after(offset) - offset and not page.is_tiled:
            fault = None if page.photometric == tags.YCBCR else "the byte count of a strip is too small"
        if fault:
            remarks.warnings.append(fault)
            size = boundaries.after(offset) - offset
        segments.append(Segment(Span(offset, offset + min(size, plain or size)), place, shape, bool(fault)))
    return segments


def plain_size(page: Any, shape: tuple[int, int, int, int]) -> int:
    """The bytes of an uncompressed segment. No subsampled YCbCr one has more."""
    depth, rows, columns, channels = shape
    bits = page.bitspersample
    if page.photometric == tags.YCBCR and page.subsampling not in (None, (1, 1)):
        rows, columns = rows + -rows % 4, columns + -columns % 4
    return depth * rows * -(-columns * int(sum(bits) if isinstance(bits, tuple) else bits * channels) // 8)


def cut_short(present: int, needed: int) -> ImageError:
    return ImageError(f"it is cut short: {present:,} of at least {needed:,} bytes")


def _layout(page: Any) -> list[tuple[tuple[int, ...], tuple[int, int, int, int]]]:
    planes, depth, rows, columns, channels = page.shaped
    steps = (
        (page.tiledepth, page.tilelength, page.tilewidth)
        if page.is_tiled
        else (1, page.rowsperstrip, columns)
    )
    places = itertools.product(
        range(planes), range(0, depth, steps[0]), range(0, rows, steps[1]), range(0, columns, steps[2])
    )
    return [
        (place, (steps[0], steps[1] if page.is_tiled else min(steps[1], rows - place[2]), steps[2], channels))
        for place in places
    ]
