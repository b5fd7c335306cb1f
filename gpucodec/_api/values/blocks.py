"""Working through a large array a block at a time, so that temporaries stay small."""

from collections.abc import Iterator
from itertools import product
from types import ModuleType

import numpy as np

_HOST_SAMPLES = 1 << 15
"""A few float64 temporaries of this size stay in the L2 cache."""
_DEVICE_SAMPLES = 1 << 23
"""Enough that launches and waits cost little."""


def blocks(
    shape: tuple[int, ...], xp: ModuleType, whole_pictures: bool = False
) -> Iterator[tuple[slice, ...]]:
    """Indices that cover [picture, channel, row, column]. Channels stay together unless pictures must."""
    room = _HOST_SAMPLES if xp is np else _DEVICE_SAMPLES
    sides = [1] * 4
    for axis in (3, 2, 1, 0) if whole_pictures else (1, 3, 2, 0):
        sides[axis] = shape[axis] if whole_pictures and axis > 1 else max(1, min(shape[axis], room))
        room //= sides[axis]
    runs = ([slice(at, at + side) for at in range(0, n, side)] for n, side in zip(shape, sides, strict=True))
    return product(*runs)
