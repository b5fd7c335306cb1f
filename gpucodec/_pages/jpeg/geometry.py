"""The layers that hold a JPEG's coefficients, and the parts of them that some pixels need."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from ..._format.geometry import BASE_RANK, HH, HL, LH, LL, Band, Chunks, Layer, Plan, Rect, ceil_shift
from ..._format.transforms import TRANSFORMS, Transform
from ..._jpeg.frame import Frame

LEVELS = 3
BANDS = ((LEVELS, LL), *((level, kind) for level in (3, 2, 1) for kind in (HL, LH, HH)))
"""The level and orientation of a block's bands. The first is the DC coefficient."""
JPEG_DCT = replace(TRANSFORMS["dct8"], name="jpeg", code=9, reversible=True)
"""The coefficients are integers already, so this DCT counts as reversible."""
SMALLEST_TILE_LOG2 = 6
_MOST_SHIFT = 15

Shifts: TypeAlias = tuple[int, ...]
"""For each band of a component, the plane of its substream with which its own plane 0 is coded."""


def square_of(level: int, orientation: int) -> tuple[slice, slice]:
    """The rows and columns of a band in a block."""
    side = 8 >> level
    v, u = side * (orientation >> 1), side * (orientation & 1)
    return slice(v, v + side), slice(u, u + side)


def _log2(number: int) -> int:
    """The logarithm in sixteenths. Integers give the same shifts on every machine."""
    return (max(number, 1) ** 16).bit_length() - 1


@lru_cache(maxsize=256)
def _band_logs(steps: tuple[int, ...]) -> tuple[int, ...]:
    """Each band's mean `_log2` of its steps. Low frequencies have most coefficients, and so count most."""
    weights = 4096 // (1 + np.indices((8, 8)).sum(axis=0)) ** 2
    weighted = weights * np.reshape([_log2(step) for step in steps], (8, 8))
    return tuple(int(weighted[square_of(*band)].sum() // weights[square_of(*band)].sum()) for band in BANDS)


def choose_shifts(frame: Frame) -> tuple[Shifts, ...]:
    """The encoder's shifts: the more error the loss of a bit would leave in the pixels, the sooner it comes.

    That error is the quantiser's step times the root of the area that a sample covers.
    """
    logs = [
        [(log + _log2(down * across) // 2 + 4) // 16 for log in _band_logs(component.steps)]
        for component, (down, across) in zip(frame.components, frame.subsampling, strict=True)
    ]
    least = min(map(min, logs))
    return tuple(tuple([min(log - least, _MOST_SHIFT) for log in own]) for own in logs)


def _layer(channels: int, height: int, width: int, transform: Transform, levels: int, colour: bool) -> Layer:
    return Layer(
        1, channels, height, width, "int16", -32768, 32767, 0, transform, levels, colour, 0, BASE_RANK
    )


class DcPlan(Plan):
    """The DC coefficients of some components, as a picture that goes through cdf53."""

    def __init__(self, rows: int, columns: int, levels: int, shifts: tuple[Shifts, ...]) -> None:
        super().__init__(_layer(len(shifts), rows, columns, TRANSFORMS["cdf53"], levels, False))
        self._shifts = shifts

    def _build_chunks(self) -> Chunks:
        chunks = super()._build_chunks()
        return chunks._replace(shift=chunks.shift + np.array(self._shifts, np.int32)[chunks.channel, 0])

    def native(self, extension: Any) -> Any:
        return extension.jpeg_dc_layer(self.height, self.width, self.layer.levels, self._shifts)


class AcPlan(Plan):
    """The other nine bands of some components. They are those of dct8, with tiles and shifts of their own."""

    def __init__(self, rows: int, columns: int, tile_log2: int, shifts: tuple[Shifts, ...]) -> None:
        self._band_tile_log2, self._shifts = tile_log2, shifts
        # Only the context coder looks at the colour flag.
        super().__init__(_layer(len(shifts), 8 * rows, 8 * columns, JPEG_DCT, LEVELS, True))

    def _tile_log2(self, group: int) -> tuple[int, int]:
        return self._band_tile_log2 + group, self._band_tile_log2 + group

    @cached_property
    def bands(self) -> tuple[Band, ...]:
        _, *bands = super().bands
        return tuple(band._replace(first=band.first - bands[0].first, planes=16) for band in bands)

    def _build_chunks(self) -> Chunks:
        chunks = super()._build_chunks()
        return chunks._replace(shift=np.array(self._shifts, np.int32)[chunks.channel, chunks.band + 1])

    def native(self, extension: Any) -> Any:
        return extension.jpeg_ac_layer(*self.size(LEVELS), self._band_tile_log2, self._shifts)


class Group(NamedTuple):
    """Neighbouring components with the same subsampling, which are the channels of two layers."""

    components: range
    dc: DcPlan
    ac: AcPlan


class Plane(NamedTuple):
    """The samples of one component that pixels are made from."""

    level: int
    """A block gives 8 >> level samples a side."""
    height: int
    width: int
    down: int
    """The rows of pixels that a sample covers."""
    across: int

    @classmethod
    def of(cls, frame: Frame, component: int, reduce: int) -> Self:
        """Halvings that would only undo a component's upsampling are left out, and so is that upsampling."""
        (height, width), (down, across) = frame.sample_shapes[component], frame.subsampling[component]
        level = reduce
        while level and down % 2 == across % 2 == 0:
            level, down, across = level - 1, down // 2, across // 2
        return cls(level, ceil_shift(height, level), ceil_shift(width, level), down, across)

    @property
    def smooth(self) -> bool:
        """Whether libjpeg interpolates such samples, and does not just repeat them."""
        return (self.down, self.across) == (2, 1) or (self.down <= 2 and self.across == 2 and self.width > 2)

    def samples_for(self, pixels: Rect) -> Rect:
        above, beside = self.smooth and self.down == 2, self.smooth and self.across == 2
        return Rect(
            max(pixels.y0 - above, 0) // self.down,
            min(-(-(pixels.y1 + above) // self.down), self.height),
            max(pixels.x0 - beside, 0) // self.across,
            min(-(-(pixels.x1 + beside) // self.across), self.width),
        )

    def blocks_for(self, pixels: Rect) -> Rect:
        (y0, y1, x0, x1), bits = self.samples_for(pixels), LEVELS - self.level
        return Rect(y0 >> bits, ceil_shift(y1, bits), x0 >> bits, ceil_shift(x1, bits))
