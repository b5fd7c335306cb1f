"""Writing PNG and APNG: a PNG source as it was, and any other picture that PNG can hold."""

import json
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import count

import imagecodecs
import numpy as np

from . import contents as names
from . import ifd, palette
from . import png_chunks as png
from .contents import Array, ImageContents, channels_last

_KINDS = {"gray": png.GRAY, "gray-alpha": png.GRAY_ALPHA, "rgb": png.RGB, "rgba": png.RGBA}
_TIED_TO_LAYOUT = (b"PLTE", b"tRNS", b"bKGD", b"sBIT", b"hIST")
_LEVEL = 4
_MAX_SIDE = 1_000_000  # libpng's


@dataclass(frozen=True)
class _Layout:
    """The frames as a PNG of one bit depth and colour type holds them."""

    depth: int
    kind: int
    frames: list[Array]
    """(rows, columns, channels) samples of `depth` bits."""


def holds(contents: ImageContents) -> bool:
    first = contents.pages[0]
    array = channels_last(first)
    animated = names.FRAMES in contents.metadata or names.PNG_CHUNKS in contents.metadata
    return (
        (len(contents.pages) == 1 or animated)
        and names.MAXIMUM not in contents.metadata
        and first.colour in _KINDS
        and array.ndim == 3
        and all(0 < side <= _MAX_SIDE for side in array.shape)
        and (array.dtype in (np.uint8, np.uint16) or (array.dtype == bool and first.colour == "gray"))
    )


def write(contents: ImageContents) -> bytes:
    metadata = contents.metadata
    frames = [channels_last(page) for page in contents.pages]
    depth = 1 if frames[0].dtype == bool else 8 * frames[0].itemsize
    layout = _Layout(depth, _KINDS[contents.pages[0].colour or ""], frames)
    table = palette.stored_table(metadata)
    if names.PNG_CHUNKS in metadata:
        (_, (depth, kind)), *chunks = png.stored(metadata[names.PNG_CHUNKS])
    else:
        depth, kind = (layout.depth, layout.kind) if table is None else (8, png.INDEXED)
        chunks = list(_chunks_for(contents, indexed=table is not None))
    if (depth, kind) != (layout.depth, layout.kind):
        original = _as_source(contents, layout, depth, kind) if contents.exact else None
        layout = original or layout
        if not original:
            chunks = [chunk for chunk in chunks if chunk[0] not in _TIED_TO_LAYOUT]

    height, width = frames[0].shape[:2]
    head = [(b"IHDR", png.HEADER.pack(width, height, layout.depth, layout.kind, 0, 0, 0))]
    if names.ICC in metadata:
        head.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata[names.ICC])))
    # The chunks of a PNG source come back, and with them an orientation that its text gives.
    orientation = 1 if names.PNG_CHUNKS in metadata else contents.pages[0].orientation
    if names.EXIF in metadata or orientation != 1:
        head.append((b"eXIf", ifd.exif_of(metadata, orientation)))
    body = [*head, *_filled(chunks, layout, table), (b"IEND", b"")]
    return b"".join([png.SIGNATURE, *(png.framed(*chunk) for chunk in body)])


def _as_source(contents: ImageContents, layout: _Layout, depth: int, kind: int) -> _Layout | None:
    """Undo what reading did: a palette's colours, a key's alpha channel, the spread of narrow samples."""
    if kind == png.INDEXED:
        table, ties = palette.stored_table(contents.metadata), palette.Ties(contents.metadata)
        found = [] if table is None else [ties.contract(frame, table) for frame in layout.frames]
        frames = [indices.astype(np.uint8)[..., None] for indices in found if indices is not None]
        return _Layout(depth, kind, frames) if len(frames) == len(layout.frames) else None
    scale = 255 // (2**depth - 1) if depth < 8 else 1
    return _Layout(depth, kind, [frame[..., : png.CHANNELS[kind]] // scale for frame in layout.frames])


def _chunks_for(contents: ImageContents, indexed: bool) -> Iterator[png.Chunk]:
    """The chunks for a source of another format, with empty ones where the palette and pixels go."""
    metadata = contents.metadata
    if indexed:
        yield from [(b"PLTE", b""), (b"tRNS", b"")]
    if names.DPI in metadata:
        per_metre = (min(round(dpi / 0.0254), 2**31 - 1) for dpi in json.loads(metadata[names.DPI]))
        yield b"pHYs", struct.pack(">IIB", *per_metre, 1)
    if names.XMP in metadata:
        yield b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + metadata[names.XMP]
    if names.COMMENT in metadata:
        yield b"tEXt", b"Comment\0" + metadata[names.COMMENT].replace(b"\0", b"")
    if len(contents.pages) == 1:
        yield b"IDAT", b""
        return
    timing = json.loads(metadata[names.FRAMES])
    height, width = channels_last(contents.pages[0]).shape[:2]
    yield b"acTL", struct.pack(">II", len(contents.pages), timing["plays"])
    for number, milliseconds in enumerate(timing["milliseconds"]):
        delay = Fraction(milliseconds, 1000) if milliseconds < 2**16 else Fraction(round(milliseconds / 1000))
        yield (
            b"fcTL",
            png.FRAME.pack(0, width, height, 0, 0, min(delay.numerator, 65535), delay.denominator, 0, 0),
        )
        yield b"fdAT" if number else b"IDAT", b""


def _filled(chunks: list[png.Chunk], layout: _Layout, table: Array | None) -> Iterator[png.Chunk]:
    frames, sequence, written = layout.frames, count(), 0
    canvas = next((png.FRAME.unpack(body)[1:3] for name, body in chunks if name == b"fcTL"), (1, 1))
    for name, body in chunks:
        if name in (b"IDAT", b"fdAT"):
            for part in _compressed(frames[written], layout.depth):
                yield name, part if name == b"IDAT" else struct.pack(">I", next(sequence)) + part
            written += 1
        elif name == b"fcTL" and written < len(frames):
            yield name, _frame_control(body, next(sequence), frames[written], frames[0], canvas)
        elif name == b"PLTE" and table is not None:
            yield name, table[:, :3].tobytes()
        elif name == b"tRNS" and table is not None:
            if table.shape[1] == 4:
                yield name, table[:, 3].tobytes().rstrip(b"\xff") or b"\xff"
        else:
            yield name, body


def _frame_control(body: bytes, sequence: int, frame: Array, first: Array, canvas: tuple[int, ...]) -> bytes:
    """A frame's place, scaled where the picture was decoded at a lower resolution."""
    _, width, height, x, y, *rest = png.FRAME.unpack(body)
    rows, columns = frame.shape[:2]
    if (columns, rows) != (width, height) or x + columns > first.shape[1] or y + rows > first.shape[0]:
        x = min(x * first.shape[1] // canvas[0], first.shape[1] - columns)
        y = min(y * first.shape[0] // canvas[1], first.shape[0] - rows)
    return png.FRAME.pack(sequence, columns, rows, x, y, *rest)


def _compressed(frame: Array, depth: int) -> Iterator[bytes]:
    if depth < 8:
        # Rows of narrow samples are filtered as bytes, so libpng can take them packed, as 8-bit gray.
        bits = np.unpackbits(frame.astype(np.uint8), axis=2)[..., 8 - depth :]
        frame = np.packbits(bits.reshape(len(frame), -1), axis=1)
    elif frame.shape[2] == 1:
        frame = frame[..., 0]
    data = imagecodecs.png_encode(np.ascontiguousarray(frame), level=_LEVEL)
    deflated = b"".join(chunk[8:-4] for name, chunk in png.walk(bytes(data)) if name == b"IDAT")
    return (deflated[start : start + (1 << 20)] for start in range(0, len(deflated), 1 << 20))
