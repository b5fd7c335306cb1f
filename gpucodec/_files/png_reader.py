"""Reading PNG and APNG. Pillow would reduce 16-bit colour to 8 bits."""

import logging
import struct
from dataclasses import dataclass, field
from typing import BinaryIO

import imagecodecs
import numpy as np

from . import contents as names
from . import ifd, palette
from . import png_chunks as png
from .contents import Admit, Array, ImageContents, ImageError, contents_of, inflate, page_of, trailer

_DEPTHS = {png.GRAY: (1, 2, 4, 8, 16), png.INDEXED: (1, 2, 4, 8)}
_STALE = (b"iDOT", b"dSIG")  # offsets into the compressed pixels, and a signature of them
_WORTH_INFLATING = range(1 << 15, 1 << 26)  # bytes of rows; the copies of a larger image cost too much memory
_MAX_ICC = 1 << 26
_END = png.framed(b"IEND", b"")

# libpng says this of imagecodecs for every interlaced file, and then reads the file correctly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace handling" not in record.getMessage())


@dataclass
class _Frame:
    width: int
    height: int
    chunks: list[bytes | memoryview] = field(default_factory=list)


@dataclass
class _Contents:
    frames: list[_Frame] = field(default_factory=list)
    chunks: list[png.Chunk] = field(default_factory=list)
    """Everything but the pixels, with an empty chunk where pixels were."""
    icc: bytes = b""
    exif: bytes = b""
    end: int = len(png.SIGNATURE)

    def body(self, name: bytes) -> bytes:
        return next((body for other, body in self.chunks if other == name), b"")


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    width, height, depth, kind, interlace = _header(file.read(33))
    file.seek(0)
    data = file.read()
    contents = _contents(data, width, height)
    transparency = contents.body(b"tRNS")
    table = _table(contents.body(b"PLTE"), transparency) if kind == png.INDEXED else None
    keyed = kind in (png.GRAY, png.RGB) and len(transparency) == 2 * png.CHANNELS[kind]
    channels = png.CHANNELS[kind] + keyed if table is None else table.shape[1]
    samples = channels * sum(frame.width * frame.height for frame in contents.frames)
    admit(samples, samples * (2 if depth == 16 else 1))

    orientation = ifd.orientation_of(contents.exif)
    scale = 255 // (2**depth - 1) if depth < 8 else 1  # libpng spreads narrow samples over 0..255
    pages, ranks = [], []
    for frame in contents.frames:
        array = _pixels(frame, depth, png.GRAY if kind == png.INDEXED else kind, interlace)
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
    chunks = [(name, b"" if name in moved else body) for name, body in contents.chunks]
    plain = chunks == [(b"IDAT", b"")] and depth not in (2, 4)
    metadata = {
        names.ICC: contents.icc,
        names.EXIF: contents.exif,
        names.PNG_CHUNKS: None if plain else png.store([(b"IHDR", bytes([depth, kind])), *chunks]),
        names.PALETTE: None if table is None else palette.store_table(table),
        names.TIES: palette.store_ties(ranks),
        names.TRAILER: trailer(data[contents.end :]),
    }
    return contents_of(pages, metadata)


def _header(head: bytes) -> tuple[int, int, int, int, int]:
    name, chunk = next(png.walk(head))
    if name != b"IHDR" or len(chunk) != 12 + png.HEADER.size:
        raise ImageError(f"its first chunk is {name!r}, not a PNG header")
    width, height, depth, kind, compression, filtering, interlace = png.HEADER.unpack(png.checked_body(chunk))
    if kind not in png.CHANNELS or depth not in _DEPTHS.get(kind, (8, 16)):
        raise ImageError(f"its header gives colour type {kind} at {depth} bits, which PNG does not have")
    if not width or not height or compression or filtering or interlace > 1:
        raise ImageError("its header is invalid")
    return width, height, depth, kind, interlace


def _contents(data: bytes, width: int, height: int) -> _Contents:
    contents, previous = _Contents(), b""
    for name, chunk in png.walk(data):
        contents.end += len(chunk)
        if name in (b"IDAT", b"fdAT"):
            if (
                name != previous
                and (name == b"IDAT") == (not contents.frames)
                and not _inside_frame(contents)
            ):
                contents.frames.append(_Frame(width, height))
                contents.chunks.append((name, b""))
            if not contents.frames:
                raise ImageError("an animation frame comes before its main image")
            # libpng checks the CRC of IDAT chunks.
            pixels = chunk if name == b"IDAT" else png.framed(b"IDAT", png.checked_body(chunk)[4:])
            contents.frames[-1].chunks.append(pixels)
        else:
            body = bytes(png.checked_body(chunk))
            if name == b"fcTL" and contents.frames:
                width, height = png.FRAME.unpack(body)[1:3]
            _keep(contents, name, body)
        previous = name
    if not contents.frames:
        raise ImageError("it has no pixel data (no IDAT chunk)")
    if control := contents.body(b"acTL"):
        declared = struct.unpack(">II", control)[0]
        found = sum(name == b"fcTL" for name, _ in contents.chunks)
        if declared != found or found > len(contents.frames):
            raise ImageError(f"it declares {declared} frames but holds {min(found, len(contents.frames))}")
    return contents


def _inside_frame(contents: _Contents) -> bool:
    """Whether pixels have come since the last frame began."""
    marks = (name for name, _ in reversed(contents.chunks) if name in (b"fcTL", b"IDAT", b"fdAT"))
    return next(marks, b"fcTL") != b"fcTL"


def _keep(contents: _Contents, name: bytes, body: bytes) -> None:
    if name == b"iCCP" and not contents.icc:
        contents.icc = inflate(body.partition(b"\0")[2][1:], _MAX_ICC)
    elif name == b"eXIf" and not contents.exif:
        contents.exif = body.removeprefix(b"Exif\0\0")
    elif name[:1].isupper() and name not in (b"IHDR", b"PLTE", b"IEND"):
        raise ImageError(f"it has the unknown critical chunk {name!r}")
    elif name not in (b"IHDR", b"IEND", *_STALE):
        contents.chunks.append((name, body))


def _table(colours: bytes, alphas: bytes) -> Array:
    if not colours or len(colours) % 3 or len(colours) > 768:
        raise ImageError("its palette is missing or invalid")
    table = np.frombuffer(colours, np.uint8).reshape(-1, 3)
    if not alphas:
        return table
    return np.column_stack([table, np.frombuffer(alphas.ljust(len(table), b"\xff"), np.uint8, len(table))])


def _pixels(frame: _Frame, depth: int, kind: int, interlace: int) -> Array:
    header = png.HEADER.pack(frame.width, frame.height, depth, kind, 0, 0, interlace)
    rows = frame.height * (1 + -(-frame.width * png.CHANNELS[kind] * depth // 8))
    chunks = frame.chunks if interlace else _inflated(frame.chunks, rows)
    bare = b"".join([png.SIGNATURE, png.framed(b"IHDR", header), *chunks, _END])
    try:
        return np.asarray(imagecodecs.png_decode(bare))
    except (RuntimeError, ValueError):
        # The library's own message can be read from freed memory, so find the cause here.
        for chunk in frame.chunks:
            png.checked_body(memoryview(chunk))
        raise ImageError("libpng cannot decode its pixel data") from None


def _inflated(chunks: list[bytes | memoryview], size: int) -> list[bytes | memoryview]:
    """The same pixels in stored blocks, where that pays.

    Most of libpng's time on a photograph is zlib's, and libdeflate inflates over twice as fast.
    """
    if size not in _WORTH_INFLATING or sum(map(len, chunks)) < size // 8:
        return chunks
    stream = b"".join([png.checked_body(memoryview(chunk)) for chunk in chunks])
    try:
        rows = imagecodecs.deflate_decode(stream, out=size)
    except RuntimeError:  # libpng forgives more, such as surplus data
        return chunks
    return [png.framed(b"IDAT", imagecodecs.deflate_encode(rows, level=0))]


def _with_alpha(array: Array, key: Array) -> Array:
    array = np.atleast_3d(array)
    opaque = (array != key).any(axis=2, keepdims=True)
    return np.concatenate([array, opaque.astype(array.dtype) * np.iinfo(array.dtype).max], axis=2)
