"""A JPEG page's header fields, its layers, and the choice of the code that decodes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import ClassVar, Self

from ..._backends.base import Backend
from ..._errors import Error
from ..._format import varint
from ..._format.fields import known, require
from ..._format.geometry import Plan, Rect, ceil_shift, default_levels
from ..._format.page import PageHeader
from ..._format.transforms import TRANSFORMS
from ..._jpeg.frame import ColourSpace, Component, Frame
from ..averaging import averaged
from ..base import CodedPage, Coding, PageRequest
from .geometry import (
    BANDS,
    JPEG_DCT,
    LEVELS,
    SMALLEST_TILE_LOG2,
    AcPlan,
    DcPlan,
    Group,
    Shifts,
    choose_shifts,
)
from .steps import Steps, pack_steps, read_steps

_SPACES: dict[int, ColourSpace] = {0: "gray", 1: "ycbcr", 2: "rgb", 3: "cmyk", 4: "ycck"}
_COLOURS = {"gray": "gray", "ycbcr": "rgb", "rgb": "rgb", "cmyk": "cmyk", "ycck": "cmyk"}
_LONGEST_SIDE = 65535


@dataclass(frozen=True)
class JpegPage(CodedPage):
    """A page that holds the quantised DCT coefficients of a JPEG, and decodes to libjpeg-turbo's pixels."""

    stands_for_file: ClassVar[bool] = True
    uncut_metadata: ClassVar[tuple[str, ...]] = ("source.jpeg", "source.trailer")
    frame: Frame
    """Once it is read from a file, it has the least sampling factors that give the same subsampling."""
    shifts: tuple[Shifts, ...]
    """By component."""
    dc_levels: int
    tile_log2: int
    """A substream holds a tile of each band of one level, with this many coefficients a side."""

    @classmethod
    def for_frame(cls, frame: Frame, orientation: int) -> Self:
        """The encoder's choice of shifts, levels and tiles."""
        levels = default_levels(TRANSFORMS["cdf53"], *max(frame.block_shapes))
        # Small tiles let a crop skip more, and large ones let the context coder learn more.
        pixels = frame.height * frame.width
        tile_log2 = 7 + (pixels > 1 << 19) + (pixels > 1 << 21)
        return cls(
            *_array_of(frame, orientation).array_fields, frame, choose_shifts(frame), levels, tile_log2
        )

    @classmethod
    def read(cls, header: PageHeader, coding: int, reader: varint.FieldReader) -> Self:
        tile, code = divmod(reader.byte(), 16)
        space = known("JPEG colour space", _SPACES, code)
        _, channels, height, width = header.size
        require(coding < 128, "a colour transform of a JPEG")
        require(header.colour == _COLOURS[space], f"a {space} JPEG with the colour model {header.colour}")
        require(0 < min(height, width) <= max(height, width) <= _LONGEST_SIDE, f"a JPEG of {height}x{width}")
        ratios, shifts = [], []
        tables: list[Steps] = []
        for _ in range(channels):
            ratios.append(divmod(reader.byte(), 16)[::-1])
            shifts.append(tuple(byte >> bit & 15 for byte in reader.take(len(BANDS) // 2) for bit in (0, 4)))
            tables.append(read_steps(reader, tables[-1] if tables else None))
        vertical, horizontal = map(_sampling_factors, zip(*ratios, strict=True))
        frame = Frame(height, width, space, tuple(map(Component, vertical, horizontal, tables)))
        require(header == _array_of(frame, header.orientation), f"a JPEG of {header.dtype} {header.shape}")
        return cls(*header.array_fields, frame, tuple(shifts), coding >> 4, SMALLEST_TILE_LOG2 + tile)

    def pack_fields(self) -> bytes:
        frame, before = self.frame, None
        space = list(_SPACES.values()).index(frame.colour_space)
        fields = bytes(
            [JPEG_DCT.code | self.dc_levels << 4, space | self.tile_log2 - SMALLEST_TILE_LOG2 << 4]
        )
        for component, (down, across), own in zip(
            frame.components, frame.subsampling, self.shifts, strict=True
        ):
            nibbles = (down, across, *own)
            fields += bytes(nibbles[i] | nibbles[i + 1] << 4 for i in range(0, len(nibbles), 2))
            fields += pack_steps(component.steps, before)
            before = component.steps
        return fields

    @property
    def version(self) -> int:
        return 2

    @property
    def coding(self) -> Coding:
        return Coding(JPEG_DCT.name, LEVELS, None, 0.0)

    @property
    def smooth_levels(self) -> int:
        return LEVELS

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        groups, first = [], 0
        for _, run in groupby(self.frame.subsampling):
            end = first + len(list(run))
            shape, shifts = self.frame.block_shapes[first], self.shifts[first:end]
            plans = DcPlan(*shape, self.dc_levels, shifts), AcPlan(*shape, self.tile_log2, shifts)
            groups.append(Group(range(first, end), *plans))
            first = end
        return tuple(groups)

    @cached_property
    def plans(self) -> tuple[Plan, ...]:
        return tuple(plan for group in self.groups for plan in (group.dc, group.ac))

    @classmethod
    def decode(cls, requests: Sequence[PageRequest], backend: Backend, threads: int) -> list[Error | None]:
        from .decoding import PixelJob, decode_pixels

        jobs = []
        for file, page, first_substream, selection, out in requests:
            assert isinstance(page, JpegPage)
            level, rect, target = min(selection.reduce, LEVELS), selection.rect, out[0]
            if halvings := selection.reduce - level:
                _, channels, height, width = page.size
                y0, y1, x0, x1 = (edge << halvings for edge in rect)
                rect = Rect(y0, min(y1, ceil_shift(height, level)), x0, min(x1, ceil_shift(width, level)))
                target = backend.empty((channels, rect.y1 - y0, rect.x1 - x0), "uint8")
            jobs.append(PixelJob(file, page, first_substream, level, rect, target))
        errors = decode_pixels(jobs, backend, threads)
        unfinished = [
            (job.out[None], request.selection.reduce - job.reduce, request.out)
            for request, job, error in zip(requests, jobs, errors, strict=True)
            if error is None and request.selection.reduce > job.reduce
        ]
        pictures = averaged([(samples, halvings) for samples, halvings, _ in unfinished], backend, threads)
        for (_, _, out), samples in zip(unfinished, pictures, strict=True):
            out[...] = samples
        return errors


def _array_of(frame: Frame, orientation: int) -> PageHeader:
    colour, size = _COLOURS[frame.colour_space], (frame.height, frame.width)
    if colour == "gray":
        return PageHeader(size, "uint8", None, colour, orientation)
    return PageHeader((*size, len(frame.components)), "uint8", 2, colour, orientation)


def _sampling_factors(ratios: Sequence[int]) -> list[int]:
    """The factors along one axis, from how many pixels each component's samples cover."""
    most = max(ratios)
    possible = min(ratios) == 1 and most <= 4 and all(most % ratio == 0 for ratio in ratios)
    require(possible, f"a JPEG subsampled by {ratios}")
    return [most // ratio for ratio in ratios]
