"""A cheap look at an array, which tells whether a palette may suit it."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._backends.base import Array
from ..._extension import extension

_MOST_SAMPLED = 1024
_SCATTER = 2147483647


class Flatness(IntEnum):
    """How likely a palette is to give the smaller copy."""

    NOT_FLAT = 0
    DOUBTFUL = 1
    FLAT = 2


class Look(NamedTuple):
    """What holds for some pixels that are spread over an array."""

    sampled: int
    repeats: int
    """Those that equal a neighbour: in turn the other row, and the other column, of their 2x2 block."""
    distinct: int
    gray: bool
    """Whether each has the same sample in all channels."""


def flatness(samples: Array) -> Flatness:
    """Judges samples of [picture, channel, row, column], which are not empty and may be on a GPU."""
    native = extension is not None and isinstance(samples, np.ndarray)
    sampled, repeats, distinct, gray = extension.look_at(samples) if native else look_at(samples)
    if 8 * repeats >= 7 * sampled and distinct > 1 and sampled == _MOST_SAMPLED:
        return Flatness.FLAT
    # Any 8-bit gray photograph has at most 256 values, so there it takes far fewer to mean anything.
    few = 16 if gray and samples.itemsize <= 2 else 256
    if 2 * repeats >= sampled or distinct <= min(few, sampled // 4):
        return Flatness.DOUBTFUL
    return Flatness.NOT_FLAT


def look_at(samples: Array) -> Look:
    """The same as the extension's. Only the pixels that it takes leave a GPU."""
    pictures, _, height, width = samples.shape
    count = pictures * height * width
    i = np.arange(min(count, _MOST_SAMPLED))
    share = count // len(i)
    picture, y, x = np.unravel_index(i * share + i * i * _SCATTER % share, (pictures, height, width))
    across = (width > 1) & ((i % 2 == 1) | (height == 1))
    rows = np.stack([y, np.where(across, y, np.minimum(y ^ 1, height - 1))])
    columns = np.stack([x, np.where(across, np.minimum(x ^ 1, width - 1), x)])
    both = on_host(samples.transpose(0, 2, 3, 1)[picture, rows, columns])
    taken, beside = both.view(f"u{both.itemsize}")
    repeats = int((taken == beside).all(axis=1).sum())
    return Look(
        len(i), repeats, len({pixel.tobytes() for pixel in taken}), bool((taken == taken[:, :1]).all())
    )


def on_host(array: Array) -> Array:
    return array if isinstance(array, np.ndarray) else array.get()
