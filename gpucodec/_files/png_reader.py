"""Reading PNG and APNG. Pillow would reduce 16-bit colour to 8 bits."""

import re
import struct
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from . import contents as names
from . import ifd, palette, png_pixels, png_text
from . import png_chunks as png
from .contents import (
    Admit,
    Array,
    ImageContents,
    ImageError,
    Remarks,
    contents_of,
    inflate,
    page_of,
    printable,
    trailer,
)

_DEPTHS = {png.GRAY: (1, 2, 4, 8, 16), png.INDEXED: (1, 2, 4, 8)}
_HEAD_SIZE = len(png.SIGNATURE) + 12 + png.HEADER.size
_MAX_ICC = 1 << 26
_STOCK_PROFILE_NAME = re.compile(rb"(?i)icc|icm|profile|srgb")
_PIXEL_CHUNKS = (b"IDAT", b"fdAT")
_ESSENTIAL = (b"PLTE", b"tRNS", b"acTL", b"fcTL")  # they say what the pixels mean


@dataclass
class _Parts:
    """A file's chunks, sorted by what becomes of them."""

    frames: list[png_pixels.Frame] = field(default_factory=list)
    chunks: list[png.Chunk] = field(default_factory=list)
    """Everything but the pixels, with an empty chunk where pixels were."""
    icc: bytes = b""
    exif: bytes = b""
    end: int = len(png.SIGNATURE)
    remarks: Remarks = field(default_factory=Remarks)

    def body(self, name: bytes) -> bytes:
        return next((body for other, body in self.chunks if other == name), b"")


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    width, height, depth, kind, interlace = _header(file.read(_HEAD_SIZE))
    file.seek(0)
    data = file.read()
    parts = _parts(data, width, height)
    transparency = parts.body(b"tRNS")
    table = _table(parts.body(b"PLTE"), transparency) if kind == png.INDEXED else None
    keyed = kind in (png.GRAY, png.RGB) and len(transparency) == 2 * png.CHANNELS[kind]
    channels = png.CHANNELS[kind] + keyed if table is None else table.shape[1]
    samples = channels * sum(frame.width * frame.height for frame in parts.frames)
    admit(samples, samples * (2 if depth == 16 else 1))

    texts = png_text.texts(parts.chunks)
    orientation = ifd.orientation_of(parts.exif or png_text.exif(texts), png_text.xmp(texts))
    scale = 255 // (2**depth - 1) if depth < 8 else 1  # libpng spreads narrow samples over 0..255
    pages, ranks = [], []
    for frame in parts.frames:
        array = frame.decode(depth, png.GRAY if kind == png.INDEXED else kind, interlace, parts.remarks)
        if table is not None:
            array, rank = palette.expand(array // scale, table)
            ranks.append(rank)
        elif keyed:
            key = np.frombuffer(transparency, ">u2") & (2**depth - 1)
            array = _with_alpha(array, key * scale)
        elif depth == 1:
            array = array != 0
        pages.append(page_of(array, orientation))

    moved = (b"PLTE", b"tRNS") if table is not None else ()
    chunks = [(name, b"" if name in moved else body) for name, body in parts.chunks]
    plain = chunks == [(b"IDAT", b"")] and depth not in (2, 4)
    metadata = {
        names.ICC: parts.icc,
        names.EXIF: parts.exif,
        names.PNG_CHUNKS: None if plain else png.store([(b"IHDR", bytes([depth, kind])), *chunks]),
        names.PALETTE: None if table is None else palette.store_table(table),
        names.TIES: palette.store_ties(ranks),
        names.TRAILER: trailer(data[parts.end :]),
    }
    return contents_of(pages, metadata, parts.remarks.dropped, parts.remarks.warnings)


def _header(head: bytes) -> tuple[int, int, int, int, int]:
    name, chunk = next(png.walk(head), (head[12:16], memoryview(b"")))
    if name == b"CgBI":
        raise ImageError(
            "it is Apple's variant of PNG, which Xcode writes for iOS apps; keep the original, "
            "or convert it with pngcrush -revert-iphone-optimizations"
        )
    if len(head) < _HEAD_SIZE:
        raise ImageError("it is cut short: it ends inside its header")
    if name != b"IHDR" or int.from_bytes(chunk[:4]) != png.HEADER.size:
        raise ImageError(f"its first chunk is {name!r}, not a PNG header")
    width, height, depth, kind, compression, filtering, interlace = png.HEADER.unpack(png.checked_body(chunk))
    if kind not in png.CHANNELS or depth not in _DEPTHS.get(kind, (8, 16)):
        raise ImageError(f"its header gives colour type {kind} at {depth} bits, which PNG does not have")
    if not width or not height or compression or filtering or interlace > 1:
        raise ImageError("its header is invalid")
    return width, height, depth, kind, interlace


def _parts(data: bytes, width: int, height: int) -> _Parts:
    parts, name = _Parts(), b""
    for name, chunk in png.walk(data):
        parts.end += len(chunk)
        if name in _PIXEL_CHUNKS:
            if (name == b"IDAT") == (not parts.frames) and not _inside_frame(parts):
                parts.frames.append(png_pixels.Frame(width, height))
                parts.chunks.append((name, b""))
            if not parts.frames:
                raise ImageError("an animation frame comes before its main image")
            parts.frames[-1].add(name, chunk)
        elif png.is_intact(chunk) or name in _ESSENTIAL or (name[:1].isupper() and name != b"IEND"):
            body = bytes(png.checked_body(chunk))
            if name == b"fcTL" and parts.frames:
                width, height = png.FRAME.unpack(body)[1:3]
            _keep(parts, name, body)
        else:
            _leave_out(parts, name, "fails its CRC" if png.is_whole(chunk) else "is cut short")
    if not parts.frames:
        raise ImageError(
            "it has no pixel data (no IDAT chunk)" if name == b"IEND" else "it is cut short before its pixels"
        )
    if name != b"IEND":
        parts.remarks.warnings.append("it has no end marker")
    if control := parts.body(b"acTL"):
        declared = struct.unpack(">II", control)[0]
        found = sum(other == b"fcTL" for other, _ in parts.chunks)
        if declared != found or found > len(parts.frames):
            fault = f"it declares {declared} frames but holds {min(found, len(parts.frames))}"
            if parts.remarks.warnings or found > len(parts.frames):  # then frames were lost, not miscounted
                raise ImageError(fault)
            parts.remarks.warnings.append(fault)
    return parts


def _inside_frame(parts: _Parts) -> bool:
    """Whether pixels have come since the last frame began."""
    marks = (name for name, _ in reversed(parts.chunks) if name in (b"fcTL", *_PIXEL_CHUNKS))
    return next(marks, b"fcTL") != b"fcTL"


def _keep(parts: _Parts, name: bytes, body: bytes) -> None:
    if name == b"iCCP" and not parts.icc:
        _keep_profile(parts, body)
    elif name == b"eXIf" and not parts.exif:
        parts.exif = ifd.bare_exif(body)
    elif name == b"dSIG":  # it signs the compressed pixels, which a restored file does not have
        parts.remarks.dropped.append("a digital signature")
    elif name == b"IEND":
        parts.remarks.dropped += ["the body of the IEND chunk"] if body else []
    elif name[:1].isupper() and name not in (b"IHDR", b"PLTE"):
        raise ImageError(f"it has the unknown critical chunk {name!r}")
    elif name not in (b"IHDR", b"iDOT"):  # the second holds only offsets into the compressed pixels
        parts.chunks.append((name, body))


def _keep_profile(parts: _Parts, body: bytes) -> None:
    title, _, rest = body.partition(b"\0")
    try:
        parts.icc = inflate(rest[1:], _MAX_ICC)
    except ImageError:
        _leave_out(parts, b"iCCP", "cannot be inflated")
        return
    if not _STOCK_PROFILE_NAME.search(title) and title not in parts.icc.replace(b"\0", b""):
        parts.remarks.dropped.append("the name of the ICC profile")


def _leave_out(parts: _Parts, name: bytes, fault: str) -> None:
    """Pass over a damaged side chunk, as libpng does. A restored file must not give it a sound CRC."""
    parts.remarks.warnings.append(f"its {printable(name)} chunk {fault}")
    if name != b"IEND":
        parts.remarks.dropped.append(f"a damaged {printable(name)} chunk")


def _table(colours: bytes, alphas: bytes) -> Array:
    if not colours or len(colours) % 3 or len(colours) > 768:
        raise ImageError("its palette is missing or invalid")
    table = np.frombuffer(colours, np.uint8).reshape(-1, 3)
    if not alphas:
        return table
    return np.column_stack([table, np.frombuffer(alphas.ljust(len(table), b"\xff"), np.uint8, len(table))])


def _with_alpha(array: Array, key: Array) -> Array:
    array = np.atleast_3d(array)
    opaque = (array != key).any(axis=2, keepdims=True)
    return np.concatenate([array, opaque.astype(array.dtype) * np.iinfo(array.dtype).max], axis=2)
