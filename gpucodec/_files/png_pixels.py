"""Decoding the pixels of one PNG frame with libpng."""

import logging
import zlib
from dataclasses import dataclass, field

import imagecodecs
import numpy as np

from . import png_chunks as png
from .contents import Array, ImageError, Remarks, is_padding

_WORTH_STORING = range(1 << 15, 1 << 26)  # bytes of rows; the copies of a larger image cost too much memory
_PASSES = ((0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2))
"""Each pass of an interlaced image: its first column and row, and its steps across and down."""
_END = png.framed(b"IEND", b"")

# libpng says this of imagecodecs for every interlaced file, and then reads the file correctly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace handling" not in record.getMessage())


@dataclass
class Frame:
    """The size and the compressed rows of the main image or of a frame of an animation."""

    width: int
    height: int
    pieces: list[memoryview] = field(default_factory=list)
    is_cut: bool = False
    """The file ends inside the last piece."""

    def add(self, name: bytes, chunk: memoryview) -> None:
        """Take the next IDAT or fdAT chunk."""
        self.is_cut = not png.is_whole(chunk)
        body = chunk[8 : 8 + int.from_bytes(chunk[:4])] if self.is_cut else png.checked_body(chunk)
        self.pieces.append(body if name == b"IDAT" else body[4:])

    def decode(self, depth: int, kind: int, interlace: int, remarks: Remarks) -> Array:
        header = png.HEADER.pack(self.width, self.height, depth, kind, 0, 0, interlace)
        deflated = self._for_libpng(self._size(png.CHANNELS[kind] * depth, interlace), remarks)
        # libpng limits the size of a chunk by that of the image, and PNG limits it to 31 bits.
        pieces = (memoryview(deflated)[at : at + (1 << 22)] for at in range(0, len(deflated), 1 << 22))
        chunks = [png.framed(b"IHDR", header), *(png.framed(b"IDAT", piece) for piece in pieces)]
        try:
            return np.asarray(imagecodecs.png_decode(b"".join([png.SIGNATURE, *chunks, _END])))
        except (RuntimeError, ValueError):
            # The library's own message can be read from freed memory.
            raise ImageError("libpng cannot decode its pixel data") from None

    def _size(self, pixel_bits: int, interlace: int) -> int:
        """The bytes of all rows, each with the byte that names its filter."""
        passes = _PASSES if interlace else [(0, 0, 1, 1)]
        sides = [(len(range(x, self.width, dx)), len(range(y, self.height, dy))) for x, y, dx, dy in passes]
        return sum(rows * (1 + -(-columns * pixel_bits // 8)) for columns, rows in sides if columns)

    def _for_libpng(self, size: int, remarks: Remarks) -> bytes:
        """The rows, checked, and in stored blocks where that pays.

        Most of libpng's time on a photograph is zlib's, and libdeflate inflates over twice as fast.
        """
        deflated = b"".join(self.pieces)
        try:
            rows = imagecodecs.deflate_decode(deflated, out=size)
        except RuntimeError:
            rows = b""
        if len(rows) < size or int.from_bytes(deflated[-4:]) != imagecodecs.deflate_adler32(rows):
            rows = self._irregular_rows(deflated, size, remarks)
        elif size not in _WORTH_STORING or len(deflated) < size // 8:
            return deflated
        return bytes(imagecodecs.deflate_encode(rows, level=0))

    def _irregular_rows(self, deflated: bytes, size: int, remarks: Remarks) -> bytes:
        """The rows of data that does not end with them and their checksum. libpng forgives that."""
        inflater = zlib.decompressobj()
        try:
            rows = inflater.decompress(deflated, size)
            surplus = inflater.decompress(inflater.unconsumed_tail, 1 << 20)
        except zlib.error as error:
            raise ImageError(f"its pixel data is damaged ({error})") from None
        if len(rows) < size:
            fault = "its pixel data is too short" if inflater.eof else "it is cut short inside its pixel data"
            raise ImageError(f"{fault}: {len(rows):,} of {size:,} bytes")
        if not is_padding(surplus + inflater.unused_data) or (surplus and not inflater.eof):
            remarks.dropped.append("surplus data after the last row of pixels")
        elif not inflater.eof:
            remarks.warnings.append("its pixel data has no checksum")
        return rows
