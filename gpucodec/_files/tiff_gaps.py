"""The bytes of a TIFF that neither tags nor pixels cover, less what GDAL and libtiff leave there."""

import struct
from collections.abc import Collection, Sequence
from typing import BinaryIO

from . import gaps, ifd
from . import tiff_tags as tags
from .contents import ImageError
from .gaps import Span

_OLD_JPEG_TABLES = {519: 64, 520: 16 + 12, 521: 16 + 256}  # the most bytes at each offset that they list
_GDAL_LAYOUT = b"GDAL_STRUCTURAL_METADATA_SIZE="
_MAX_REWRITES = 16


def find(
    file: BinaryIO, reader: ifd.DirectoryReader, pixels: Sequence[Span], sizes: Collection[tuple[int, int]]
) -> list[Span]:
    """`reader` has read all directories, and `sizes` has the width and the length of each page."""
    spans = [*reader.spans, *pixels, *_cloud_layout(file, 16 if reader.big else 8, pixels)]
    found = gaps.between(file, spans)
    for _ in range(_MAX_REWRITES):
        superseded = [span for gap in found for span in _superseded(file, reader, gap, sizes)]
        if not superseded:
            break
        spans += superseded
        found = gaps.between(file, spans)
    return found


def old_jpeg_headers(image: ifd.Directory) -> list[Span]:
    start = image.number(tags.OLD_JPEG_OFFSET, 0)
    tables = [Span(at, at + size) for tag, size in _OLD_JPEG_TABLES.items() for at in image.numbers(tag)]
    return [Span(start, start + image.number(tags.OLD_JPEG_SIZE, 0)), *tables]


def _cloud_layout(file: BinaryIO, start: int, pixels: Sequence[Span]) -> list[Span]:
    """A cloud-optimised GeoTIFF describes its layout first, and puts 4 bytes on each side of a tile."""
    file.seek(start)
    head = file.read(len(_GDAL_LAYOUT) + len("000000 bytes\n"))
    size = head[len(_GDAL_LAYOUT) :][:6]
    if not head.startswith(_GDAL_LAYOUT) or not size.isdigit():
        return []
    margins = (Span(span.start - 4, span.stop + 4) for span in pixels if span.stop)
    return [Span(start, start + len(head) + int(size)), *margins]


def _superseded(
    file: BinaryIO, reader: ifd.DirectoryReader, gap: Span, sizes: Collection[tuple[int, int]]
) -> list[Span]:
    """When a page's tags change, libtiff writes them anew and leaves the earlier directory behind."""
    start = gap.start + gap.start % 2
    opening = struct.Struct(reader.order + ("QH" if reader.big else "HH"))
    file.seek(start)
    count, first_tag = opening.unpack(file.read(opening.size).ljust(opening.size, b"\0"))
    if not tags.SUBFILE_TYPE <= first_tag <= tags.WIDTH or 12 * count > gap.stop - start:
        return []
    earlier = ifd.DirectoryReader(file)
    try:
        image = earlier.at(start)
    except ImageError:
        return []
    return earlier.spans if (image.number(tags.WIDTH, 0), image.number(tags.LENGTH, 0)) in sizes else []
