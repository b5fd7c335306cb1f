"""The walk over a JPEG file's markers, which finds its pictures and their segments."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .._files import ifd
from .errors import DamagedJpeg

DHT, SOI, EOI, SOS, DQT, DNL, DRI = 0xC4, 0xD8, 0xD9, 0xDA, 0xDB, 0xDC, 0xDD
APP0, APP1, APP2, APP13, APP14, COM = 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xFE
FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {DHT, 0xC8, 0xCC}
MPF_PREFIX = b"MPF\0"

MAX_SEGMENTS = 1 << 16
"""The most segments in a file's pictures. Real files have a few hundred at most."""

# Stuffed zeros, fill bytes and the markers that have no segment are passed over, and so is all scan data.
_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd7\xff])")
_NEXT_PICTURE = re.compile(rb"[\x00\xff]*?(?=\xff\xd8\xff)")
_MP_ENTRIES, _MP_UNDEFINED, _MP_MULTI_FRAME = 0xB002, 0, 2


class Span(NamedTuple):
    """Some bytes of the file."""

    start: int
    stop: int


class Segment(NamedTuple):
    """A marker, and where its body lies in the file. The marker and the length are the 4 bytes before."""

    marker: int
    start: int
    stop: int


@dataclass(frozen=True)
class Picture:
    """The part of a file from one start marker on. An MPO file has several."""

    data: bytes
    """The whole file."""
    start: int
    end: int
    has_end_marker: bool
    segments: tuple[Segment, ...]

    def body(self, segment: Segment | Span) -> bytes:
        return self.data[segment.start : segment.stop]

    def spans(self, marker: int, prefix: bytes = b"") -> list[Span]:
        """What follows the prefix, in each segment that has this marker and starts with it."""
        return [
            Span(start + len(prefix), stop)
            for kind, start, stop in self.segments
            if kind == marker and self.data.startswith(prefix, start, stop)
        ]

    def first_body(self, marker: int, prefix: bytes) -> bytes:
        """The bytes of the first of `spans`, or none."""
        return next(map(self.body, self.spans(marker, prefix)), b"")

    @cached_property
    def frame_header(self) -> Segment | None:
        return next((s for s in self.segments if s.marker in FRAME_MARKERS and s.stop - s.start >= 6), None)

    @property
    def bits(self) -> int:
        """The bits of a sample."""
        return self.data[self.frame_header.start] if self.frame_header else 0

    @property
    def shape(self) -> tuple[int, ...]:
        """The height, the width and the number of components."""
        return struct.unpack_from(">HHB", self.data, self.frame_header.start + 1) if self.frame_header else ()

    @property
    def samples(self) -> int:
        return math.prod(self.shape)

    def cut_short(self) -> DamagedJpeg:
        """The error for a picture that has no end marker, and is not known to have all its pixels."""
        return DamagedJpeg(f"it is cut short: no end marker in its {len(self.data):,} bytes")


def find_pictures(data: bytes) -> list[Picture]:
    """The file's first picture, and the further views of an MPO file. Previews and gain maps are no views."""
    pictures = consecutive_pictures(data)
    views = [first := next(pictures)]
    index = ifd.parse_exif(first.first_body(APP2, MPF_PREFIX))
    if not index or _MP_ENTRIES not in index.tags:
        return views
    entries = index.tags[_MP_ENTRIES].data
    for entry in range(16, len(entries) - 15, 16):
        role = struct.unpack_from(index.order + "I", entries, entry)[0] >> 16 & 0xFF
        picture = next(pictures, None) if role in (_MP_UNDEFINED, _MP_MULTI_FRAME) else None
        if not picture or (role == _MP_UNDEFINED and picture.shape != first.shape):
            break
        views.append(picture)
    return views


def consecutive_pictures(data: bytes) -> Iterator[Picture]:
    """The first picture, and each that follows the one before with nothing but padding between them."""
    start, most_segments = 0, MAX_SEGMENTS
    while True:
        yield (picture := _walk(data, start, most_segments))
        match = _NEXT_PICTURE.match(data, picture.end)
        if not match or not picture.has_end_marker:
            return
        start, most_segments = match.end(), most_segments - len(picture.segments)


def _walk(data: bytes, start: int, most_segments: int) -> Picture:
    """Without an end marker, a picture ends with the file, with a cut segment, or where another starts."""
    segments: list[Segment] = []
    position, end, marker = start + 2, len(data), None
    while match := _MARKER.search(data, position):
        marker, position = match[1][0], match.end()
        stop = position + max(2, int.from_bytes(data[position : position + 2]))
        if marker in (SOI, EOI) or stop > len(data):
            end = position if marker == EOI else match.start()
            break
        if len(segments) == most_segments:
            raise DamagedJpeg(f"it has more than {MAX_SEGMENTS:,} segments")
        segments.append(Segment(marker, position + 2, stop))
        position = stop
    picture = Picture(data, start, end, marker == EOI, tuple(segments))
    if not picture.frame_header:
        raise DamagedJpeg("it has no frame header") if picture.has_end_marker else picture.cut_short()
    return picture
