"""Joins the stages: colour, transform, maps and the coder."""

from collections.abc import Sequence

import numpy as np

from ..._coders import numpy as coder
from ..._coders.base import Payload, Precoded
from ..._errors import Error
from ..._format.geometry import HH, HL, LH, LL, Plan, Rect, Window
from ..._format.maps import Maps
from ..._format.transforms import Family
from ..base import Array, Backend, DecodeJob, EncodeJob
from ..resizing import ResizeJob
from . import colour, dct, lifting, resize
from .maps import from_maps, to_maps


def analyse(plan: Plan, samples: Array) -> Maps:
    layer = plan.layer
    planes = colour.forward(samples, layer)
    if layer.transform.family is Family.DCT:
        return to_maps(plan, dct.forward(planes, layer.levels))
    bands = {}
    for level in range(1, layer.levels + 1):
        planes, bands[level, HL], bands[level, LH], bands[level, HH] = lifting.forward(
            planes, layer.transform
        )
    bands[layer.levels, LL] = planes
    return to_maps(plan, bands)


def synthesise(window: Window, maps: Maps, out: Array) -> None:
    plan, layer, spans = window.plan, window.plan.layer, window.spans
    indices = {(band.level, band.orientation): index for index, band in enumerate(plan.bands)}

    def read(level: int, kind: int) -> Array:
        """A band's part of the level's span. A high band may be a row or a column short, or empty."""
        y0, y1, x0, x1 = spans[level]
        if kind != LL:
            height, width = plan.size(level - 1)
            y1, x1 = min(y1, height // 2) if kind & 2 else y1, min(x1, width // 2) if kind & 1 else x1
        if y1 > y0 and x1 > x0:
            return from_maps(plan, maps, indices[level, kind], window.pictures, Rect(y0, y1, x0, x1))
        dtype = np.int32 if layer.transform.reversible else np.float32
        return np.zeros((len(window.pictures), layer.channels, y1 - y0, x1 - x0), dtype)

    def crop(planes: Array, level: int, source: int) -> Array:
        """The span of `level`, from the inverse transform of the span of level `source`."""
        y0, y1, x0, x1 = spans[level]
        y, x = spans[source].y0 << (source - level), spans[source].x0 << (source - level)
        return planes[..., y0 - y : y1 - y, x0 - x : x1 - x]

    planes = read(layer.levels, LL)
    levels = range(layer.levels, window.level, -1)
    if layer.transform.family is Family.WAVELET:
        for level in levels:
            bands = [planes, read(level, HL), read(level, LH), read(level, HH)]
            planes = crop(lifting.inverse(bands, layer.transform), level - 1, level)
    else:
        groups = {(level, kind): read(level, kind) for level in levels for kind in (HL, LH, HH)}
        planes = dct.inverse({(layer.levels, LL): planes, **groups}, layer.levels, window.level)
        planes = crop(planes, window.level, layer.levels)
    colour.inverse(planes, layer, plan.unit_gain(window.level), out)


class NumpyBackend(Backend):
    """Runs in NumPy alone. It is slow, and is the readable statement of the format."""

    name = "numpy"

    def encode(self, jobs: Sequence[EncodeJob], threads: int) -> list[Payload]:
        return [
            coder.encode_maps(
                [x if isinstance(x, Precoded) else (x[0], analyse(*x)) for x in layers],
                entropy,
                byte_budget,
                threads,
            )
            for layers, entropy, byte_budget in jobs
        ]

    def decode(self, jobs: Sequence[DecodeJob], threads: int) -> list[Error | None]:
        outcomes: list[Error | None] = []
        for file, parts, outputs in jobs:
            try:
                layers = coder.decode_maps(file, parts, threads)
            except Error as error:
                outcomes.append(error)
                continue
            for part, maps, out in zip(parts, layers, outputs, strict=True):
                synthesise(part.window, maps, out)
            outcomes.append(None)
        return outcomes

    def resize(self, jobs: Sequence[ResizeJob], threads: int) -> None:
        for job in jobs:
            resize.resize(job)
