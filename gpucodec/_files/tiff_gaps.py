"""The bytes of a TIFF that neither tags nor pixels cover, less the litter of the common writers."""

import re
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
_MAX_COPY = 1 << 13
_TEMPLATES = 8


def find(
    file: BinaryIO, reader: ifd.DirectoryReader, images: Sequence[ifd.Directory], pixels: Sequence[Span]
) -> list[Span]:
    """`reader` has read the directories of all pages, and `images` are those, with their tags unchanged."""
    spans = [*reader.spans, *pixels, *_cloud_layout(file, reader.header_size, pixels)]
    spans += [span for image in images for span in _old_jpeg_headers(image)]
    sizes = set(map(_size, images))
    found = gaps.between(file, spans)
    for _ in range(_MAX_REWRITES):
        superseded = [span for gap in found for span in _superseded(file, reader, gap, sizes)]
        if not superseded:
            break
        spans += superseded
        found = gaps.between(file, spans)
    if not found:
        return []
    copies = _copies(_read(file, Span(0, 4)), reader.header_size, images)
    return [
        gap for gap in found if gap.stop - gap.start > _MAX_COPY or not copies.fullmatch(_read(file, gap))
    ]


def _read(file: BinaryIO, span: Span) -> bytes:
    file.seek(span.start)
    return file.read(span.stop - span.start)


def _size(image: ifd.Directory) -> tuple[int, int]:
    return image.number(tags.WIDTH, 0), image.number(tags.LENGTH, 0)


def _copies(signature: bytes, header_size: int, images: Sequence[ifd.Directory]) -> re.Pattern[bytes]:
    """Matches copies of the file's header, which Pillow leaves, and of tags, which tifffile leaves."""
    # A writer's template is a page near the start of the file or of its last series.
    values = {
        value.data for image in (*images[:_TEMPLATES], *images[-_TEMPLATES:]) for value in image.tags.values()
    }
    known = sorted((value for value in values if 4 < len(value) <= _MAX_COPY), key=len, reverse=True)
    header = re.escape(signature) + b"." * (header_size - len(signature))
    return re.compile(b"(?:" + b"|".join([*map(re.escape, known), header, b"\0"]) + b")*+", re.DOTALL)


def _old_jpeg_headers(image: ifd.Directory) -> list[Span]:
    start = image.number(tags.OLD_JPEG_OFFSET, 0)
    tables = [Span(at, at + size) for tag, size in _OLD_JPEG_TABLES.items() for at in image.numbers(tag)]
    return [Span(start, start + image.number(tags.OLD_JPEG_SIZE, 0)), *tables]


def _cloud_layout(file: BinaryIO, start: int, pixels: Sequence[Span]) -> list[Span]:
    """A cloud-optimised GeoTIFF describes its layout first, and puts 4 bytes on each side of a tile."""
    head = _read(file, Span(start, start + len(_GDAL_LAYOUT) + len("000000 bytes\n")))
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
    count, first_tag = opening.unpack(
        _read(file, Span(start, start + opening.size)).ljust(opening.size, b"\0")
    )
    if not tags.SUBFILE_TYPE <= first_tag <= tags.WIDTH or 12 * count > gap.stop - start:
        return []
    earlier = ifd.DirectoryReader(file)
    try:
        image = earlier.at(start)
    except ImageError:
        return []
    return earlier.spans if _size(image) in sizes else []
