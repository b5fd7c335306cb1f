"""A window's geometry as the kernels read it (kernels/cuda/tables.cuh), and the launches that it needs."""

from typing import NamedTuple

import numpy as np

from ..._format.caching import sized_cache
from ..._format.geometry import HH, HL, LH, LL, Plan, Rect, Window
from ..._format.maps import Maps
from ..._format.transforms import TRANSFORMS, Family, Transform
from ..base import Array

TILE_HEIGHT, TILE_WIDTH = 32, 64
"""The samples that one thread block transforms. With halos, three channels of them fit in 48 KiB."""
MAX_LEVELS = max(len(transform.low_norms) for transform in TRANSFORMS.values())
STREAM_PLANES = 64
_TYPES = ("uint8", "int8", "uint16", "int16", "int32")


def _fields(dtype: str, names: str) -> list[tuple[str, str]]:
    return [(name, dtype) for name in names.split()]


_LEVEL = np.dtype(
    [("band", "i8", 4), *_fields("i4", "y0 x0 height width full_height full_width tiles_down tiles_across")]
)
GEOMETRY = np.dtype(
    [
        ("levels", _LEVEL, MAX_LEVELS + 1),
        *_fields("i8", "coefficients gain_q30"),
        ("gain", "f4"),
        *_fields("i4", "chunks channels colour depth reduce reversible type low high offset"),
    ],
    align=True,
)
CHUNK = np.dtype(
    [*_fields("i4", "channel y x"), ("scale", "f4"), *_fields("u1", "level orientation height width shift")],
    align=True,
)
HELD = np.dtype([("offset", "i8"), *_fields("u1", "top low refined")], align=True)
ITEM = np.dtype(
    _fields("i8", "geometry chunks samples picture_stride channel_stride row_stride column_stride")
    + _fields("i8", "coefficients held words word_count")
)


class Launch(NamedTuple):
    """One launch of a transform's kernel. Sorted, they are in the order of the forward transform."""

    level: int
    module: str
    kernel: str


def module_of(transform: Transform) -> str:
    return transform.name if transform.family is Family.WAVELET else "dct"


class Layout:
    """Where the device keeps the coefficients of one picture of a window."""

    def __init__(self, window: Window, inverse: bool) -> None:
        plan, layer = window.plan, window.plan.layer
        self._inverse = inverse
        self.coefficients = 0
        self.launches: dict[Launch, int] = {}
        """The thread blocks that each takes."""
        levels = np.zeros(MAX_LEVELS + 1, _LEVEL)
        for level in range(window.level, layer.levels + 1):
            y0, y1, x0, x1 = window.spans[level]
            bands, tiles = self._place_bands(window, level), self._tile(window, level)
            levels[level] = bands, y0, x0, y1 - y0, x1 - x0, *plan.size(level), *tiles
        self._chunks_in_plan = len(plan.chunks.band)
        self._numbers = _needed_chunks(window)
        self.chunks = _chunk_table(plan, self._numbers, inverse)
        self.blocks = int(plan.chunks.blocks[self._numbers].sum())
        """The words in one map of every chunk."""
        gain = plan.unit_gain(window.level)
        record = (
            *(levels, self.coefficients, round(gain * 2**30), gain, len(self.chunks), layer.channels),
            *(layer.colour, layer.levels, window.level, layer.transform.reversible),
            *(_TYPES.index(layer.dtype), layer.low, layer.high, layer.offset),
        )
        self.geometry = np.array([record], GEOMETRY)

    def _place_bands(self, window: Window, level: int) -> list[int]:
        """Makes room for the level's bands. A wavelet also needs the low band between two levels."""
        plan, layer = window.plan, window.plan.layer
        y0, y1, x0, x1 = window.spans[level]
        kinds = (
            [LL]
            if level == layer.levels or (level > window.level and layer.transform.family is Family.WAVELET)
            else []
        )
        if level > window.level:
            tall, wide = (length > 1 for length in plan.size(level - 1))
            kinds += [HL] * wide + [LH] * tall + [HH] * (tall and wide)
        starts = [0] * 4
        for kind in kinds:
            starts[kind] = self.coefficients
            self.coefficients += layer.channels * (y1 - y0) * (x1 - x0)
        # Each level starts on a cache line.
        self.coefficients += -self.coefficients % 32
        return starts

    def _tile(self, window: Window, level: int) -> tuple[int, int]:
        """Notes the launches that work on the level. Gives their tiles, down and across."""
        layer = window.plan.layer
        if layer.transform.family is Family.WAVELET:
            family, halvings, runs = "lift", 1, level > window.level or level == layer.levels
        else:
            family, halvings, runs = "dct", level - window.level, level == layer.levels
        if not runs:
            return 0, 0
        y0, y1, x0, x1 = window.spans[level]
        down, across = -((y0 - y1 << halvings) // TILE_HEIGHT), -((x0 - x1 << halvings) // TILE_WIDTH)
        coloured = 3 * (layer.colour and level - halvings <= window.level)
        kernel = f"{family}_{'inverse' if self._inverse else 'forward'}"
        for name, groups in ((f"{kernel}_colour", coloured // 3), (kernel, layer.channels - coloured)):
            if groups:
                self.launches[Launch(level, module_of(layer.transform), name)] = groups * down * across
        return down, across

    def held(self, maps: Maps, pictures: range) -> Array:
        """Of a decoder's maps, the records of the window's chunks."""
        chosen = np.arange(pictures.start, pictures.stop)[:, None] * self._chunks_in_plan + self._numbers
        held = np.zeros(chosen.shape, HELD)
        for name in ("offset", "top", "low", "refined"):
            held[name] = getattr(maps, name)[chosen]
        return held


def _needed_chunks(window: Window) -> Array:
    chunks, nothing = window.plan.chunks, Rect(0, 0, 0, 0)
    spans = [
        window.spans[band.level] if band.level > window.level or band.orientation == LL else nothing
        for band in window.plan.bands
    ]
    y0, y1, x0, x1 = np.array(spans)[chunks.band].T
    rows = (chunks.y < y1) & (chunks.y + chunks.height > y0)
    return np.flatnonzero(rows & (chunks.x < x1) & (chunks.x + chunks.width > x0))


def _chunk_table(plan: Plan, numbers: Array, inverse: bool) -> Array:
    table = np.zeros(len(numbers), CHUNK)
    for name in ("channel", "y", "x", "height", "width", "shift"):
        table[name] = getattr(plan.chunks, name)[numbers]
    band = plan.chunks.band[numbers]
    table["level"], table["orientation"] = np.array([(b.level, b.orientation) for b in plan.bands])[band].T
    kind = np.minimum(table["channel"], 3) if plan.layer.colour else 3
    table["scale"] = plan.scales[int(inverse), band, kind]
    return table


@sized_cache(lambda key: key[0].large)
def _layout(key: tuple[Plan, int, Rect, bool]) -> Layout:
    plan, level, rect, inverse = key
    return Layout(Window(plan, range(1), level, rect), inverse)


def layout_for(window: Window, inverse: bool) -> Layout:
    return _layout((window.plan, window.level, window.rect, inverse))
