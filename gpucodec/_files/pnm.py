"""Reading the Netpbm family. Pillow would rescale samples, and reduce 16-bit colour to 8 bits."""

import math
import re
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from . import contents as names
from .contents import Admit, Array, ImageContents, ImageError, contents_of, page_of, trailer
from .kinds import HEAD_SIZE

_FIELD = rb"(?:\s|#[^\r\n]*+)++([^\s#]++)"
_LAST_SPACE = rb"(?:#[^\r\n]*+)?\s"
_HEADERS = (
    re.compile(rb"\s*+P([14])" + _FIELD * 2 + _LAST_SPACE),
    re.compile(rb"\s*+P([2356Ff])" + _FIELD * 3 + _LAST_SPACE),
)
_PAM_HEADER = re.compile(rb"\s*+P7\s(.*?)\nENDHDR\n", re.DOTALL)
_TUPLE_TYPES = (b"BLACKANDWHITE", b"GRAYSCALE", b"RGB")  # the number of channels says as much
_TEXT = re.compile(rb"(?:[\d\s]++|#[^\r\n]*+)*+")
_COMMENTS = re.compile(rb"#[^\r\n]*")


@dataclass(frozen=True)
class _Header:
    """What the header of one image says, and where it ends."""

    kind: bytes
    shape: tuple[int, int, int]
    maximum: int
    dtype: np.dtype[np.generic]
    end: int
    colour: str | None
    dropped: list[str]

    @property
    def samples(self) -> int:
        return math.prod(self.shape)


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    # A file may hold one image after another, which together are no larger than 8 times the file.
    header = first = _header(file.read(HEAD_SIZE), 0)
    if not first:
        raise ImageError("its header is cut short or invalid")
    admit(first.samples, first.samples * first.dtype.itemsize)
    file.seek(0)
    data, pages, end = file.read(), [], 0
    comments: list[bytes] = []
    dropped: list[str] = []
    while header:
        if header.maximum != first.maximum:
            raise ImageError(f"its images have unequal maximum values: {first.maximum} and {header.maximum}")
        start, (array, end) = end, (_plain if header.kind in b"123" else _binary)(data, header)
        comments += _COMMENTS.findall(data, start, end if header.kind in b"123" else header.end)
        dropped += header.dropped
        if header.kind in b"14":
            array = array == 0  # in a bitmap, 1 is black
        elif header.kind in b"Ff":
            array = array[::-1]
        pages.append(page_of(array, colour=header.colour))
        header = _header(data, end)
    full = first.kind in b"14Ff" or first.maximum in (255, 65535)
    metadata = {
        names.MAXIMUM: None if full else b"%d" % first.maximum,
        names.COMMENT: b"\n".join(comment[1:].strip() for comment in comments).strip(),
        names.TRAILER: trailer(data[end:]),
    }
    return contents_of(pages, metadata, dropped)


def _header(data: bytes, start: int) -> _Header | None:
    colour, dropped = None, []
    if match := _PAM_HEADER.match(data, start):
        fields = dict(re.findall(rb"(?m)^\s*([A-Z]+)[ \t]+(\S+)", match[1]))
        kind, last = b"7", fields.get(b"MAXVAL", b"0")
        height, width, channels = (int(fields.get(name, 0)) for name in (b"HEIGHT", b"WIDTH", b"DEPTH"))
        colour = "cmyk" if fields.get(b"TUPLTYPE") == b"CMYK" and channels == 4 else None
        if not colour and fields.get(b"TUPLTYPE", b"RGB").removesuffix(b"_ALPHA") not in _TUPLE_TYPES:
            dropped.append("the tuple type")
    elif match := _HEADERS[0].match(data, start) or _HEADERS[1].match(data, start):
        kind, width, height = match[1], int(match[2]), int(match[3])
        channels, last = 3 if kind in b"36F" else 1, b"1" if kind in b"14" else match[4]
    else:
        return None
    maximum = 1 if kind in b"Ff" else int(last)
    if min(width, height, channels, maximum) < 1 or maximum > 65535:
        raise ImageError(f"its header is invalid: {width} x {height} x {channels} samples up to {maximum}")
    if kind in b"Ff" and abs(float(last)) != 1:
        dropped.append("the scale factor")
    floats = "<f4" if float(last) < 0 else ">f4"
    dtype = np.dtype(floats if kind in b"Ff" else "u1" if maximum < 256 else ">u2")
    return _Header(kind, (height, width, channels), maximum, dtype, match.end(), colour, dropped)


def _binary(data: bytes, header: _Header) -> tuple[Array, int]:
    height, width, _ = header.shape
    count = height * -(-width // 8) if header.kind == b"4" else header.samples
    start, end = header.end, header.end + count * header.dtype.itemsize
    if data[start - 1 : start + 1] == b"\r\n" and len(data) == end + 1 and data[:start].count(b"\r\n"):
        start, end = start + 1, end + 1  # the whole header was written with Windows line ends
    if end > len(data):
        raise ImageError(f"it is cut short: {len(data):,} of {end:,} bytes")
    values = np.frombuffer(data, header.dtype, count, start)
    if header.kind == b"4":
        return np.unpackbits(values.reshape(height, -1), axis=1, count=width), end
    return _checked(values, header), end


def _plain(data: bytes, header: _Header) -> tuple[Array, int]:
    end = match.end() if (match := _TEXT.match(data, header.end)) else header.end
    words = _COMMENTS.sub(b" ", data[header.end : end]).split()
    if header.kind == b"1":
        values: Array = np.frombuffer(b"".join(words), np.uint8) - ord("0")
    else:
        values = np.fromiter(map(int, words), np.int64, len(words))
    if values.size != header.samples:
        raise ImageError(f"it has {values.size:,} samples where its header gives {header.samples:,}")
    return _checked(values, header), end


def _checked(values: Array, header: _Header) -> Array:
    if values.dtype.kind != "f" and values.max() > header.maximum:
        raise ImageError(f"it has the sample {values.max()}, above its stated maximum of {header.maximum}")
    return values.astype(header.dtype.newbyteorder("="), copy=False).reshape(header.shape)
