"""Reading JPEG. libjpeg-turbo decodes the pixels, also the 12-bit and lossless ones that Pillow refuses."""

import json
import re
import struct
from dataclasses import dataclass, field
from typing import BinaryIO

import imagecodecs
import numpy as np

from .._api.pages import Page
from . import contents as names
from . import ifd
from .contents import Admit, ImageContents, ImageError, contents_of, page_of, trailer

_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
_NEXT_IMAGE = re.compile(rb"[\x00\xff]*?(?=\xff\xd8\xff)")
_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_END, _APP0, _APP1, _APP2, _COMMENT = 0xD9, 0xE0, 0xE1, 0xE2, 0xFE
_MP_ENTRIES, _MP_MULTI_FRAME = 0xB002, 2


@dataclass
class _Image:
    start: int
    end: int = 0
    bits: int = 0
    shape: tuple[int, ...] = ()
    segments: list[tuple[int, bytes]] = field(default_factory=list)

    def bodies(self, marker: int, prefix: bytes = b"") -> list[bytes]:
        return [
            body[len(prefix) :] for kind, body in self.segments if kind == marker and body.startswith(prefix)
        ]

    def body(self, marker: int, prefix: bytes) -> bytes:
        return next(iter(self.bodies(marker, prefix)), b"")

    @property
    def exif(self) -> bytes:
        return b"".join(self.bodies(_APP1, b"Exif\0\0"))


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    data = file.read()
    first = _parse(data, 0)
    images = [first, *_further_views(data, first)]
    samples = sum(int(np.prod(image.shape)) for image in images)
    admit(samples, samples * (1 if first.bits <= 8 else 2))
    metadata = {
        names.ICC: b"".join(part[2:] for part in sorted(first.bodies(_APP2, b"ICC_PROFILE\0"))),
        names.EXIF: first.exif,
        names.XMP: first.body(_APP1, b"http://ns.adobe.com/xap/1.0/\0"),
        names.COMMENT: b"\n".join(first.bodies(_COMMENT)),
        names.DPI: _dpi(first.body(_APP0, b"JFIF\0")),
        names.MAXIMUM: None if first.bits in (8, 16) else b"%d" % (2**first.bits - 1),
        names.TRAILER: trailer(data[images[-1].end :]),
    }
    return contents_of([_page(data, image) for image in images], metadata)


def _parse(data: bytes, start: int) -> _Image:
    """Find the image's end too: libjpeg would paint the missing part of a cut file gray, and succeed."""
    image, position = _Image(start), start + 2
    while match := _MARKER.search(data, position):
        marker, position = match[1][0], match.end()
        if marker == _END:
            if not image.shape:
                raise ImageError("it has no frame header")
            image.end = position
            return image
        length = int.from_bytes(data[position : position + 2])
        body = data[position + 2 : position + length]
        if marker in _FRAME_MARKERS and not image.shape and len(body) >= 6:
            image.bits, *shape = struct.unpack_from(">BHHB", body)
            image.shape = tuple(shape)
        elif marker >= _APP0:
            image.segments.append((marker, body))
        position += length
    raise ImageError(f"it is cut short: no end marker in its {len(data):,} bytes")


def _further_views(data: bytes, first: _Image) -> list[_Image]:
    """The other views of a multi-picture (MPO) file. Previews and gain maps stay in the trailer."""
    index = ifd.parse_exif(first.body(_APP2, b"MPF\0"))
    if not index or _MP_ENTRIES not in index.tags:
        return []
    entries = index.tags[_MP_ENTRIES].data
    views = [first]
    for start in range(16, len(entries) - 15, 16):
        match = _NEXT_IMAGE.match(data, views[-1].end)
        if not match:
            break
        image = _parse(data, match.end())
        role = struct.unpack_from(index.order + "I", entries, start)[0] >> 16 & 0xFF
        if role != _MP_MULTI_FRAME and (role or image.shape != first.shape):
            break
        views.append(image)
    return views[1:]


def _page(data: bytes, image: _Image) -> Page:
    orientation = ifd.orientation_of(image.exif)
    coded = data[image.start : image.end]
    if image.shape[2] == 4:
        # Adobe's CMYK, the only kind in use, is stored inverted.
        inverted = imagecodecs.jpeg8_decode(coded, outcolorspace="CMYK")
        return page_of(2**image.bits - 1 - inverted, orientation, "cmyk")
    return page_of(imagecodecs.jpeg8_decode(coded), orientation)


def _dpi(jfif: bytes) -> bytes | None:
    if len(jfif) < 7:
        return None
    unit, x, y = struct.unpack_from(">BHH", jfif, 2)
    if unit not in (1, 2) or not x or not y:
        return None
    return json.dumps([x, y] if unit == 1 else [round(x * 2.54, 2), round(y * 2.54, 2)]).encode()
