"""What to decode for a resize, and the weights with which every back end then makes the result."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._format.geometry import Rect, ceil_shift

WEIGHT_BITS = 14
TYPES = ("uint8", "int8", "uint16", "int16", "float32", "float64")
"""The dtypes that a back end resizes."""
_LEAST_STEP = 1.5
"""A reduced picture stands for the full one while it has this many samples for each of the result's."""
_LEAST_DEEP_STEP = 2.0
"""The same from the third halving on, for wavelets that are not centred. Their low bands alias more."""


class Axis(NamedTuple):
    """How one axis of the result is laid over the decoded samples, of which sample j spans j to j + 1."""

    start: float
    step: float
    source_length: int
    length: int
    nearest: bool

    def table(self) -> NDArray[np.int32]:
        """A row for each sample of the result: its first source sample, and then its weights, if any."""
        if self.nearest:  # Pillow adds the step up, and the rounding of that decides its ties
            centres = np.cumsum([self.start + self.step * 0.5, *[self.step] * (self.length - 1)])
            return np.array(np.minimum(centres, self.source_length - 1)[:, None], np.int32)
        support = max(self.step, 1.0)
        taps = min(self.source_length, math.ceil(2 * support))
        centres = self.start + (np.arange(self.length)[:, None] + 0.5) * self.step
        centres = centres.clip(0.5, self.source_length - 0.5)
        first = (centres - support + 0.5).clip(0, self.source_length - taps).astype(np.int32)
        sums = np.maximum(0, support - abs(first + np.arange(taps) + 0.5 - centres)).cumsum(axis=1)
        # Rounding the running sums makes every row of weights add up to exactly one.
        rounded = (sums * ((1 << WEIGHT_BITS) / sums[:, -1:]) + 0.5).astype(np.int32)
        return np.hstack([first, np.diff(rounded, prepend=np.int32(0))])


class ResizePlan(NamedTuple):
    """The samples to decode for a resize."""

    level: int
    """How many times more to halve the picture."""
    rect: Rect
    """The rows and columns, counted at that level."""
    rows: Axis
    columns: Axis


class ResizeJob(NamedTuple):
    """One picture to resize. Both arrays are [channel, row, column], with any strides."""

    source: Any
    target: Any
    rows: Axis
    columns: Axis
    lookup: Any = None
    """For uint8 samples: the target's value for each, as [channel, 256], where the target is."""


def plan_resize(
    box: tuple[float, ...],
    size: tuple[int, int],
    picture: tuple[int, int],
    spare_levels: int,
    centred: bool,
    nearest: bool,
) -> ResizePlan:
    """The box (y0, y1, x0, x1) of a picture is to fill `size`.

    The picture may first be halved `spare_levels` times. Unless it is `centred`, the samples then lie on the
    first samples of their boxes.
    """
    y0, y1, x0, x1 = box
    step, level = min((y1 - y0) / size[0], (x1 - x0) / size[1]), 0
    while not nearest and level < spare_levels:
        if step < (_LEAST_STEP if centred or level < 2 else _LEAST_DEEP_STEP) * (2 << level):
            break
        level += 1
    scale = 1 << level
    shift = 0 if centred else 0.5 - 0.5 / scale

    def lay(begin: float, stop: float, length: int, picture_length: int) -> tuple[int, int, Axis]:
        reduced, start = ceil_shift(picture_length, level), begin / scale + shift
        first = min(int(start), reduced - 1)
        end = max(first + 1, min(math.ceil(stop / scale + shift), reduced))
        return first, end, Axis(start - first, (stop - begin) / scale / length, end - first, length, nearest)

    top, bottom, rows = lay(y0, y1, size[0], picture[0])
    left, right, columns = lay(x0, x1, size[1], picture[1])
    return ResizePlan(level, Rect(top, bottom, left, right), rows, columns)
