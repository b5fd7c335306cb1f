"""Reading WebP. Pillow decodes the frames, and a walk over the chunks finds what it passes over."""

from collections.abc import Iterator, Mapping
from typing import BinaryIO

from PIL import WebPImagePlugin

from . import contents as names
from . import ifd
from .contents import Admit, ImageContents, printable, trailer
from .pillow_formats import completed, read_frames

_PIXELS = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH")
_METADATA = {b"ICCP": names.ICC, b"EXIF": names.EXIF, b"XMP ": names.XMP}
_FRAME_HEADER = 16


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    contents = read_frames(WebPImagePlugin.WebPImageFile(file), admit)
    file.seek(0)
    data = file.read()
    end = 8 + int.from_bytes(data[4:8], "little")
    dropped = _unkept(memoryview(data)[12:end], contents.metadata)
    return completed(contents, {names.TRAILER: trailer(data[end:])}, dropped)


def _unkept(chunks: memoryview, metadata: Mapping[str, bytes], in_frame: bool = False) -> Iterator[str]:
    start = 0
    while start + 8 <= len(chunks):
        name, size = bytes(chunks[start : start + 4]), int.from_bytes(chunks[start + 4 : start + 8], "little")
        body = chunks[start + 8 : start + 8 + size]
        start += 8 + size + size % 2
        if name == b"ANMF" and not in_frame:
            yield from _unkept(body[_FRAME_HEADER:], metadata, in_frame=True)
        elif name == b"ANIM":
            if any(body[3:4]) and bytes(body[:4]) != b"\xff" * 4:  # neither transparent nor the default white
                yield "the background colour"
        elif name not in _PIXELS:
            # libwebp hides a chunk that the header does not announce, and a second one of a kind.
            value = ifd.bare_exif(bytes(body)) if name == b"EXIF" else body
            if name not in _METADATA or metadata.get(_METADATA[name], b"") != value:
                yield f"the {printable(name)} chunk"
