"""Reading AVIF. Pillow decodes the frames, and a walk over the boxes finds what it passes over."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin

from . import contents as names
from . import gaps
from .contents import Admit, ImageContents, is_padding, page_of, printable, trailer
from .gaps import Span
from .pillow_formats import completed, read_frames

# The third byte of AV1's configuration box has the flags high_bitdepth (0x40) and twelve_bit (0x20).
_AV1_CONFIGURATION = re.compile(rb"av1C\x81.(.)", re.DOTALL)
_STRUCTURE = (b"ftyp", b"meta", b"mdat", b"moov")
_KEPT_PROPERTIES = (b"av1C", b"ispe", b"pixi", b"irot", b"imir", b"a1op", b"a1lx", b"lsel")
_PROPERTY_NAMES = {b"clap": "the crop", b"clli": "HDR light levels", b"mdcv": "HDR light levels"}
_ITEM_NAMES = {b"tmap": "the gain map", b"av01": "further images, such as thumbnails or depth maps"}
_ALPHA = (b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1")
_SRGB_PRIMARIES, _SRGB_CURVES = (1, 2), (2, 13)  # 2 is "unspecified", which viewers take for sRGB


class _Box(NamedTuple):
    """A box of the ISO base media file format."""

    name: bytes
    body: bytes
    end: int


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    contents = read_frames(AvifImagePlugin.AvifImageFile(file), admit)
    file.seek(0)
    data = file.read()
    boxes = list(_boxes(data))
    dropped = [
        f"the {printable(box.name)} box"
        for box in boxes
        if box.name not in _STRUCTURE and not is_padding(box.body)
    ]
    meta = {box.name: box.body for box in _boxes(_body(boxes, b"meta")[4:])}
    dropped += [*_unkept_properties(meta), *_unkept_items(meta, contents)]
    if not _body(boxes, b"moov"):  # only a still picture's data is all listed in its items
        others = [
            Span(box.end - len(box.body) - 16, box.end - len(box.body) * (box.name == b"mdat"))
            for box in boxes
        ]
        spans = [*others, *_extents(meta.get(b"iloc", b""), len(data)), Span(boxes[-1].end, len(data))]
        dropped += gaps.described(gaps.between(file, spans), "item")
    return completed(_in_full_depth(contents, data), {names.TRAILER: trailer(data[boxes[-1].end :])}, dropped)


def _in_full_depth(contents: ImageContents, data: bytes) -> ImageContents:
    """Pillow reduces samples of 10 and 12 bits to 8."""
    match = _AV1_CONFIGURATION.search(data)
    if not match or not match[1][0] & 0x40:
        return contents
    deep = imagecodecs.avif_decode(data, numthreads=1)
    if deep.dtype == np.uint8:
        return contents
    frames = deep if len(contents.pages) > 1 else [deep]
    pages = (page_of(frame, page.orientation) for frame, page in zip(frames, contents.pages, strict=True))
    white = b"4095" if match[1][0] & 0x20 else b"1023"
    return replace(contents, pages=tuple(pages), metadata={**contents.metadata, names.MAXIMUM: white})


def _boxes(data: bytes) -> Iterator[_Box]:
    """The boxes that follow one another in `data`, up to the first that is not whole."""
    start = 0
    while start + 8 <= len(data):
        size, head = int.from_bytes(data[start : start + 4]) or len(data) - start, 8
        if size == 1:
            size, head = int.from_bytes(data[start + 8 : start + 16]), 16
        if not head <= size <= len(data) - start:
            return
        yield _Box(data[start + 4 : start + 8], data[start + head : start + size], start + size)
        start += size


def _body(boxes: list[_Box], name: bytes) -> bytes:
    return next((box.body for box in boxes if box.name == name), b"")


def _unkept_properties(meta: dict[bytes, bytes]) -> Iterator[str]:
    for name, body, _ in _boxes(_body(list(_boxes(meta.get(b"iprp", b""))), b"ipco")):
        if name == b"colr":
            primaries, curve = int.from_bytes(body[4:6]), int.from_bytes(body[6:8])
            if body.startswith(b"nclx") and not (primaries in _SRGB_PRIMARIES and curve in _SRGB_CURVES):
                yield "the codes of a colour space other than sRGB"
        elif name == b"auxC":
            if not body[4:].startswith(_ALPHA):
                yield _ITEM_NAMES[b"av01"]
        elif name not in _KEPT_PROPERTIES and not (name == b"pasp" and body[:4] == body[4:]):
            yield _PROPERTY_NAMES.get(name, f"the {printable(name)} property")


def _unkept_items(meta: dict[bytes, bytes], contents: ImageContents) -> Iterator[str]:
    """The items other than the main picture, its tiles and alpha, and one block each of EXIF and XMP."""
    shown = {int.from_bytes(meta.get(b"pitm", b"")[4:])}
    references = meta.get(b"iref", b"\0")
    width = 4 if references[:1] == b"\1" else 2
    links = [
        (
            name,
            int.from_bytes(body[:width]),
            {int.from_bytes(body[at : at + width]) for at in range(width + 2, len(body), width)},
        )
        for name, body, _ in _boxes(references[4:])
    ]
    shown |= {item for name, item, targets in links if name == b"auxl" and targets & shown}
    shown |= {tile for name, item, tiles in links if name == b"dimg" and item in shown for tile in tiles}
    expected = {
        kind for kind, name in ((b"Exif", names.EXIF), (b"mime", names.XMP)) if name in contents.metadata
    }
    entries = meta.get(b"iinf", b"\0")
    for _, body, _ in _boxes(entries[8 if entries[:1] == b"\1" else 6 :]):
        width = 4 if body[:1] == b"\3" else 2
        item, kind = int.from_bytes(body[4 : 4 + width]), body[6 + width : 10 + width]
        if kind in expected and (kind == b"Exif" or b"application/rdf+xml" in body):
            expected.remove(kind)
        elif item not in shown:
            yield _ITEM_NAMES.get(kind, f"the {printable(kind)} item")


def _extents(locations: bytes, file_size: int) -> Iterator[Span]:
    """Where the data of the items lies in the file, by the body of the `iloc` box."""
    fields = io.BytesIO(locations)

    def number(size: int) -> int:
        return int.from_bytes(fields.read(size))

    version, sizes = number(4) >> 24, number(2)
    offset_size, length_size, base_size, index_size = (sizes >> shift & 15 for shift in (12, 8, 4, 0))
    width = 4 if version == 2 else 2
    for _ in range(min(number(width), len(locations))):
        number(width)  # the item
        in_file = not (version and number(2) & 15)
        number(2)  # the data reference
        base = number(base_size)
        for _ in range(min(number(2), len(locations))):
            number(index_size if version else 0)
            start, length = base + number(offset_size), number(length_size)
            if in_file:
                yield Span(start, start + length if length else file_size)
