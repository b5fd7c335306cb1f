"""Reading BMP. Pillow decodes the pixels, and the headers tell what else the file holds."""

import struct
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import BmpImagePlugin

from . import contents as names
from . import gaps
from .contents import Admit, ImageContents, ImageError, trailer
from .gaps import Span
from .pillow_formats import completed, read_frames

_FILE_HEADER, _OS2_HEADER, _PLAIN_HEADER, _V5_HEADER = 14, 12, 40, 124
_RUN_LENGTHS, _BIT_FIELDS = (1, 2), 3
_EMBEDDED, _LINKED, _CALIBRATED = b"DEBM", b"KNIL", bytes(4)


class _Header(NamedTuple):
    """The fields of the bitmap's header. Those that its version lacks are zero."""

    size: int
    width: int
    height: int
    bits: int
    compression: int = 0
    pixel_bytes: int = 0
    colours: int = 0
    colour_space: bytes = b""
    calibration: bytes = b""
    profile_offset: int = 0
    profile_size: int = 0


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    contents = read_frames(BmpImagePlugin.BmpImageFile(file), admit)
    file.seek(0)
    data = file.read()
    header, dropped, warnings = _header(data), [], []
    head = _head_size(header)
    start = int.from_bytes(data[10:14], "little")
    if header.bits <= 8 and start in (0, _FILE_HEADER + header.size):  # as Pillow mends it
        start = head
    pixels = Span(start or head, (start or head) + _pixel_bytes(header, len(data) - start))
    if pixels.stop - 3 > len(data) and header.compression not in _RUN_LENGTHS:  # less the last row's padding
        raise ImageError(f"it is cut short: {len(data):,} of {pixels.stop:,} bytes")

    profile = Span(0, 0)
    if header.colour_space in (_EMBEDDED, _LINKED):
        profile = Span(
            _FILE_HEADER + header.profile_offset, _FILE_HEADER + header.profile_offset + header.profile_size
        )
    icc = data[slice(*profile)] if header.colour_space == _EMBEDDED else b""
    if profile.stop > len(data):
        icc = b""
        warnings.append("its ICC profile is cut short")
        dropped.append("a damaged ICC profile")
    elif header.colour_space == _LINKED:
        dropped.append("the path of a linked ICC profile")
    elif header.colour_space == _CALIBRATED and any(header.calibration):
        dropped.append("the colour calibration")
    if header.bits == 32 and contents.pages[0].colour == "rgb" and _uses_spare_byte(data, pixels, header):
        dropped.append("the fourth byte of each pixel")
    end = max(pixels.stop, profile.stop)
    dropped += gaps.described(
        gaps.between(file, [Span(0, head), pixels, profile, Span(end, len(data))]), "header"
    )
    return completed(contents, {names.ICC: icc, names.TRAILER: trailer(data[end:])}, dropped, warnings)


def _header(data: bytes) -> _Header:
    size = int.from_bytes(data[_FILE_HEADER : _FILE_HEADER + 4], "little")
    fields = data[_FILE_HEADER : _FILE_HEADER + size].ljust(_V5_HEADER, b"\0")
    return _Header(
        *struct.unpack_from("<IHH2xH" if size == _OS2_HEADER else "<Iii2xHII8xI20x4s48s4xII", fields)
    )


def _head_size(header: _Header) -> int:
    """The bytes of the headers, the bit masks and the palette."""
    masks = 12 if header.size == _PLAIN_HEADER and header.compression == _BIT_FIELDS else 0
    colours = (header.colours or 1 << header.bits) if header.bits <= 8 else 0
    return _FILE_HEADER + header.size + masks + colours * (3 if header.size == _OS2_HEADER else 4)


def _pixel_bytes(header: _Header, rest: int) -> int:
    if header.compression in _RUN_LENGTHS:
        return header.pixel_bytes or rest
    return abs(header.height) * 4 * -(-header.width * header.bits // 32)


def _uses_spare_byte(data: bytes, pixels: Span, header: _Header) -> bool:
    """Some programs keep alpha where the format has nothing. Viewers do not show it."""
    words = np.frombuffer(data[slice(*pixels)].ljust(pixels.stop - pixels.start, b"\0"), "<u4")
    masks = (0xFFFFFF,)
    if header.compression == _BIT_FIELDS:
        masks = struct.unpack_from("<III", data, _FILE_HEADER + _PLAIN_HEADER)
    spare = words & ~np.uint32(sum(masks) or 0xFFFFFF)
    return bool((spare != spare[0]).any())
