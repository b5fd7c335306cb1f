"""Where everything is: subbands, chunks, substreams and weights. Computed here, for back ends and coders."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .caching import sized_cache
from .transforms import COLOUR_NORMS, Family, Transform

LL, HL, LH, HH = range(4)
"""Orientations. Bit 0 says high-pass along a row, bit 1 high-pass down a column."""

MAX_PLANES = 31
BASE_RANK = 1
"""The rank of the layers that hold a picture. Only a grid's mask comes before them."""
_CHUNK = 64
_COARSE_CHUNK = 32
"""A cut wastes part of one chunk's pass, so the bands that low rates live on have smaller chunks."""
_COARSE = 3
"""Levels from this one up share their substreams."""
_SLAB_SAMPLES = 1 << 16
"""Pictures no larger than this have one substream, and fill it together up to this size."""


def ceil_shift(value: int, bits: int) -> int:
    """ceil(value / 2**bits)."""
    return -(-value >> bits)


class Rect(NamedTuple):
    """Rows y0 to y1 and columns x0 to x1, ends excluded."""

    y0: int
    y1: int
    x0: int
    x1: int


class Band(NamedTuple):
    """One subband of every channel of a picture."""

    level: int
    orientation: int
    height: int
    width: int
    side: int
    """The side of its chunks."""
    first: int
    """Its chunk (channel, row, column) has the number first + (channel * rows + row) * columns + column."""
    planes: int
    """No magnitude in it needs more bits than this."""

    @property
    def rows(self) -> int:
        return -(-self.height // self.side)

    @property
    def columns(self) -> int:
        return -(-self.width // self.side)


class Chunks(NamedTuple):
    """The chunks of one picture, by chunk number. `y` and `x` are positions in the band."""

    band: NDArray[np.int32]
    channel: NDArray[np.int32]
    y: NDArray[np.int32]
    x: NDArray[np.int32]
    height: NDArray[np.int32]
    width: NDArray[np.int32]
    shift: NDArray[np.int32]
    """The chunk's plane n is coded with the substream's plane n + shift."""
    substream: NDArray[np.int32]
    """Counted within the slab."""

    @property
    def blocks(self) -> NDArray[np.int32]:
        """The 8x8 blocks in each chunk: the words in one of its maps."""
        blocks: NDArray[np.int32] = ((self.height + 7) >> 3) * ((self.width + 7) >> 3)
        return blocks


@dataclass(frozen=True)
class Layer:
    """A stack of integer pictures and the way that it is transformed. It determines all the geometry."""

    pictures: int
    channels: int
    height: int
    width: int
    dtype: str
    """Of the samples that a back end reads and writes: uint8, int8, uint16, int16 or int32."""
    low: int
    high: int
    """Samples lie in [low, high], and decoded ones saturate there."""
    offset: int
    """The level shift, subtracted before the transform."""
    transform: Transform
    levels: int
    colour: bool
    """Whether channels 0 to 2 go through the colour transform."""
    step_log2: int = 0
    """The quantiser step of a lossy transform."""
    rank: int = 0
    """The payload holds all layers of one rank before any of the next."""


def default_levels(transform: Transform, height: int, width: int) -> int:
    """The depth that leaves a low band of about 8 samples a side, or down to 2 in a tiny picture."""
    if transform.family is Family.DCT:
        return transform.max_levels
    bits = (max(height, width) - 1).bit_length()
    return min(transform.max_levels, max(bits - 3, min(bits - 1, 3), 0))


class Plan:
    """The geometry of a layer. Tables are built on first use, so that a header costs nothing to read."""

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        block = layer.transform.block
        self.height = -(-layer.height // block) * block
        """With the DCT's padding."""
        self.width = -(-layer.width // block) * block
        samples = layer.channels * self.height * self.width
        self.slab = max(1, _SLAB_SAMPLES // max(1, samples))
        """How many pictures share their substreams."""
        self._small = samples <= _SLAB_SAMPLES
        self._first_substream: dict[int, int] = {}
        self.slab_substreams = int(self._small)
        if not self._small:
            for group in range(min(layer.levels, _COARSE), min(layer.levels, 1) - 1, -1):
                self._first_substream[group] = self.slab_substreams
                down, across = self._tile_log2(group)
                self.slab_substreams += ceil_shift(self.height, down) * ceil_shift(self.width, across)
        self.substreams = -(-layer.pictures // self.slab) * self.slab_substreams if samples else 0

    def _tile_log2(self, group: int) -> tuple[int, int]:
        """A tile's height and width in pixels, as powers of two that give about 2**20 coefficients."""
        channels = self.layer.channels
        side = (10 if channels < 3 else 9 if channels < 12 else 8) + (2 if group == _COARSE else 0)
        spare_height = max(0, side - (self.height - 1).bit_length())
        spare_width = max(0, side - (self.width - 1).bit_length())
        return side + spare_width, side + spare_height

    def native(self, extension: Any) -> Any:
        """The same geometry in the C++ extension."""
        return extension.Layer(self.layer)

    def size(self, level: int) -> tuple[int, int]:
        """The height and width of the low band after `level` levels."""
        return ceil_shift(self.height, level), ceil_shift(self.width, level)

    def _low_passes(self, level: int) -> tuple[int, int]:
        """How often each axis is split in `level` levels. An axis of length one is left alone."""
        return min(level, (self.height - 1).bit_length()), min(level, (self.width - 1).bit_length())

    def unit_gain(self, level: int) -> float:
        """What brings the low band of `level` back to the samples' brightness."""
        gain = 1.0
        for _ in range(sum(self._low_passes(level))):
            gain /= self.layer.transform.dc_gain
        return gain

    @cached_property
    def bands(self) -> tuple[Band, ...]:
        """From coarse to fine. Empty bands are left out."""
        layer = self.layer
        kinds = [(layer.levels, LL)]
        kinds += [(level, kind) for level in range(layer.levels, 0, -1) for kind in (HL, LH, HH)]
        bits = (layer.high - layer.low).bit_length()
        bands, first = [], 0
        for level, kind in kinds:
            height, width = self.size(level)
            if kind & 2:
                height = self.size(level - 1)[0] - height
            if kind & 1:
                width = self.size(level - 1)[1] - width
            # The colour transform and the filters' overshoot add under four bits.
            # Orthonormal scaling adds one more at each level.
            planes = bits + 4 - layer.step_log2
            if layer.transform.family is Family.DCT:
                planes += layer.levels
            elif layer.transform.dc_gain != 1:
                planes += level
            side = _COARSE_CHUNK if level >= _COARSE else _CHUNK
            band = Band(level, kind, height, width, side, first, max(1, min(planes, MAX_PLANES)))
            if height and width:
                bands.append(band)
                first += layer.channels * band.rows * band.columns
        return tuple(bands)

    def _weight(self, band: Band) -> float:
        """The picture's error when one of the band's coefficients is off by one."""
        transform = self.layer.transform
        down, across = (
            transform.high_norms[band.level - 1]
            if band.orientation & bit
            else (1.0, *transform.low_norms)[passes]
            for bit, passes in zip((2, 1), self._low_passes(band.level), strict=True)
        )
        return down * across

    @cached_property
    def scales(self) -> NDArray[np.float32]:
        """The quantiser's factors by [direction (forward, inverse), band, kind of channel].

        The kinds are the three channels of the colour transform, then any other channel.
        """
        transform, step = self.layer.transform, 2.0**self.layer.step_log2
        weights = np.array([self._weight(band) for band in self.bands])[:, None]
        norms = np.array([*COLOUR_NORMS, 1.0]) * (
            1.0 if transform.family is Family.WAVELET else 2 / transform.block
        )
        return np.array([norms * weights / step, norms / weights * step], np.float32)

    @cached_property
    def chunk_count(self) -> int:
        """In one picture."""
        return self.layer.channels * sum(band.rows * band.columns for band in self.bands)

    @cached_property
    def large(self) -> bool:
        """Whether its tables are too large for a cache to keep many like them."""
        return self.chunk_count > 4096

    @property
    def chunks(self) -> Chunks:
        return _chunks(self)

    def _build_chunks(self) -> Chunks:
        layer = self.layer
        rows = []
        for band in self.bands:
            group = min(band.level, _COARSE)
            down, across = self._tile_log2(group)
            # 0.85 puts the rounding boundary where no common weight falls.
            shift = max(0, math.frexp(0.85 * self._weight(band))[1]) if layer.transform.reversible else 0
            rows.append(
                (
                    *(band.first, band.rows, band.columns, band.side, band.height, band.width, shift),
                    *(self._first_substream.get(group, 0), down - band.level, across - band.level),
                    ceil_shift(self.width, across),
                )
            )
        table = np.array(rows, np.int64)
        counts = layer.channels * table[:, 1] * table[:, 2]
        first, n_rows, n_columns, side, height, width, shifts, substream, downs, acrosses, tile_columns = (
            np.repeat(table.T, counts, axis=1)
        )
        rest, column = np.divmod(np.arange(len(first)) - first, n_columns)
        channel, row = np.divmod(rest, n_rows)
        y, x = row * side, column * side
        if layer.colour and layer.transform.reversible:
            shifts = shifts + ((channel != 1) & (channel != 2))  # all but chroma are one plane ahead
        if not self._small:
            substream = substream + (y >> downs) * tile_columns + (x >> acrosses)
        sizes = np.minimum(side, height - y), np.minimum(side, width - x)
        index = np.repeat(np.arange(len(counts)), counts)
        return Chunks(*np.array([index, channel, y, x, *sizes, shifts, substream], np.int32))

    @property
    def substream_order(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """(order, starts): a picture's chunks in its slab's substream s are order[starts[s]:starts[s+1]]."""
        return _substream_order(self)

    def substream_chunks(self, substream: int) -> NDArray[np.int64]:
        """A substream's chunks in coding order, each as picture * chunks per picture + chunk number."""
        slab, local = divmod(substream, self.slab_substreams)
        order, starts = self.substream_order
        pictures = np.arange(slab * self.slab, min((slab + 1) * self.slab, self.layer.pictures))
        return (pictures[:, None] * len(order) + order[starts[local] : starts[local + 1]]).ravel()

    @cached_property
    def whole(self) -> "Window":
        """The window that decodes everything."""
        layer = self.layer
        return Window(self, range(layer.pictures), 0, Rect(0, layer.height, 0, layer.width))


@sized_cache(attrgetter("large"))
def _chunks(plan: Plan) -> Chunks:
    return plan._build_chunks()


@sized_cache(attrgetter("large"))
def _substream_order(plan: Plan) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    substream = plan.chunks.substream
    order = np.argsort(substream, kind="stable")
    starts = np.searchsorted(substream[order], np.arange(plan.slab_substreams + 1))
    return order.astype(np.int32), starts.astype(np.int32)


@lru_cache(maxsize=128)
def plan_for(layer: Layer) -> Plan:
    return Plan(layer)


@dataclass(frozen=True, eq=False)
class Window:
    """The part of a layer that a decode asks for: `rect` of the low band at `level`, in some pictures."""

    plan: Plan
    pictures: range
    level: int
    rect: Rect

    @cached_property
    def spans(self) -> tuple[Rect, ...]:
        """What is needed of the bands at each level, from `level` up. Those below are empty."""
        transform = self.plan.layer.transform
        spans = [Rect(0, 0, 0, 0)] * self.level + [self.rect]
        for level in range(self.level + 1, self.plan.layer.levels + 1):
            y0, y1, x0, x1 = spans[-1]
            height, width = self.plan.size(level)
            halo = transform.halo
            unit = max(1, transform.block >> level)  # a DCT block is needed whole
            spans.append(
                Rect(
                    max(0, (y0 >> 1) // unit * unit - halo),
                    min(height, -(-ceil_shift(y1, 1) // unit) * unit + halo),
                    max(0, (x0 >> 1) // unit * unit - halo),
                    min(width, -(-ceil_shift(x1, 1) // unit) * unit + halo),
                )
            )
        return tuple(spans)

    @cached_property
    def substreams(self) -> list[int]:
        """The substreams that hold a needed chunk, in rising order."""
        plan = self.plan
        if plan.substreams == 0 or not self.pictures:
            return []
        if self.level == 0 and self.rect == (0, plan.layer.height, 0, plan.layer.width):
            local = list(range(plan.slab_substreams))
        else:
            chunks, nothing = plan.chunks, Rect(0, 0, 0, 0)
            spans = [
                self.spans[band.level] if band.level > self.level or band.orientation == LL else nothing
                for band in plan.bands
            ]
            y0, y1, x0, x1 = np.array(spans)[chunks.band].T
            needed = (chunks.y < y1) & (chunks.y + chunks.height > y0)
            needed &= (chunks.x < x1) & (chunks.x + chunks.width > x0)
            local = np.flatnonzero(np.bincount(chunks.substream[needed])).tolist()
        slabs = range(self.pictures.start // plan.slab, (self.pictures.stop - 1) // plan.slab + 1)
        return [slab * plan.slab_substreams + substream for slab in slabs for substream in local]
