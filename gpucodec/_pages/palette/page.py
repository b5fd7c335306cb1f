"""The palette kind of page. The coder is host work on every back end."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._backends.base import Array, Backend, on_host
from ..._coders.base import Precoded
from ..._errors import Error
from ..._extension import extension
from ..._format import varint
from ..._format.fields import require
from ..._format.geometry import Plan, ceil_shift
from ..._format.page import PageHeader
from .. import layout
from ..base import Coded, CodedPage, Coding, PageRequest
from .table import PixelType
from .tiles import Tiling, levels_of

CODE, NAME = 10, "palette"


@dataclass(frozen=True)
class PalettePage(CodedPage):
    """A page whose tiles are coded exactly, from coarse to fine, with no transform."""

    first_pixel: bytes
    """Its samples, little-endian. It stands for any tile of which too few bytes are there."""

    @classmethod
    def read(cls, header: PageHeader, coding: int, reader: varint.FieldReader) -> Self:
        require(coding == CODE, "a palette with levels or a colour transform")
        pixel = reader.take(header.size[1] * np.dtype(header.dtype).itemsize if header.samples else 0)
        require(header.dtype != "bool" or max(pixel, default=0) < 2, "a bool that is neither 0 nor 1")
        return cls(*header.array_fields, pixel)

    def pack_fields(self) -> bytes:
        return bytes([CODE]) + self.first_pixel

    @property
    def version(self) -> int:
        return 2

    @cached_property
    def coding(self) -> Coding:
        levels = min(levels_of(*self.size[2:]), levels_of(*self.tiling.steps[1:])) if self.samples else 0
        return Coding(NAME, levels, None, 0.0)

    @property
    def plans(self) -> tuple[Plan, ...]:
        return ()

    @cached_property
    def tiling(self) -> Tiling:
        return Tiling(self.size[0], *self.size[2:])

    @cached_property
    def precoded(self) -> int:
        """Tiny pictures share a substream, so the limit on samples bounds these too."""
        return self.tiling.substreams if self.samples else 0

    @property
    def pixel_type(self) -> PixelType:
        dtype = np.dtype(self.dtype)
        return PixelType(dtype, tuple(np.frombuffer(self.first_pixel, f"<u{dtype.itemsize}").tolist()))

    @classmethod
    def encode(cls, header: PageHeader, samples: Array, backend: Backend, threads: int) -> Coded | None:
        """The page and its substreams, for samples of [picture, channel, row, column].

        It is None if a tile has too many distinct values.
        """
        if not header.samples:
            return cls(*header.array_fields, b""), []
        bits = on_host(samples).view(f"u{samples.itemsize}")
        page = cls(*header.array_fields, bits[0, :, 0, 0].astype(f"<u{bits.itemsize}").tobytes())
        if _is_native(backend):
            coded = extension.encode_palette(bits, np.dtype(page.dtype).kind, page.first_pixel, threads)
        else:
            coded = page._encode_slowly(bits)
        return None if coded is None else (page, [Precoded(*each) for each in coded])

    def _encode_slowly(self, bits: Array) -> list[Precoded] | None:
        from .substream import encode_tile

        coded = []
        for pictures, (y0, y1, x0, x1) in self.tiling.tiles():
            tile = bits[pictures.start : pictures.stop, :, y0:y1, x0:x1].transpose(0, 2, 3, 1)
            if (substream := encode_tile(tile, self.pixel_type)) is None:
                return None
            coded.append(substream)
        return coded

    @classmethod
    def decode(cls, requests: Sequence[PageRequest], backend: Backend, threads: int) -> list[Error | None]:
        errors: list[Error | None] = []
        for request in requests:
            page, out = request.page, request.out
            assert isinstance(page, PalettePage)
            direct = isinstance(out, np.ndarray) and layout.stack_is_flat(out)
            host = out if direct else np.empty(out.shape, out.dtype)
            bits = layout.flat_stack(host).view(f"u{out.itemsize}")
            try:
                if _is_native(backend):
                    page._decode_natively(request, bits, threads)
                else:
                    page._decode_slowly(request, bits)
            except Error as error:
                errors.append(error)
                continue
            if not direct:
                out[...] = backend.namespace(out).asarray(host)
            errors.append(None)
        return errors

    def _decode_natively(self, request: PageRequest, bits: Array, threads: int) -> None:
        from ..._coders.native import read

        pictures, reduce, rect, *_ = request.selection
        page = request.first_substream, self.tiling, np.dtype(self.dtype).kind, self.first_pixel
        read(
            extension.decode_palette,
            request.file,
            *page,
            reduce,
            (pictures.start, rect.y0, rect.x0),
            bits,
            threads,
        )

    def _decode_slowly(self, request: PageRequest, bits: Array) -> None:
        from ..._coders.numpy import read_substreams
        from .substream import decode_tile

        pictures, reduce, rect, *_ = request.selection
        wanted = (pictures.start, pictures.stop), rect[:2], rect[2:]
        parts = {}
        for number, (own, (y0, y1, x0, x1)) in enumerate(self.tiling.tiles(), request.first_substream):
            rows, columns = ((ceil_shift(a, reduce), ceil_shift(b, reduce)) for a, b in ((y0, y1), (x0, x1)))
            source, target = zip(*map(_overlap, ((own.start, own.stop), rows, columns), wanted), strict=True)
            if all(part.start < part.stop for part in source):
                parts[number] = (len(own), y1 - y0, x1 - x0), source, target
        substreams = read_substreams(request.file, list(parts))
        for data, (size, source, target) in zip(substreams, parts.values(), strict=True):
            bits.transpose(0, 2, 3, 1)[target] = decode_tile(data, self.pixel_type, size, reduce)[source]


def _is_native(backend: Backend) -> bool:
    return extension is not None and backend.name != "numpy"


def _overlap(one: Sequence[int], other: Sequence[int]) -> tuple[slice, slice]:
    """What two spans share, counted from the start of each."""
    start, stop = max(one[0], other[0]), min(one[1], other[1])
    return slice(start - one[0], stop - one[0]), slice(start - other[0], stop - other[0])
