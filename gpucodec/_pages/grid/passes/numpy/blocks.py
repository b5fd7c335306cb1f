"""Working through a large array a block at a time, so that temporaries stay small."""

from collections.abc import Iterator
from itertools import product

_SAMPLES = 1 << 15
"""A few float64 temporaries of this size stay in the L2 cache."""


def blocks(shape: tuple[int, ...], whole: int = 0) -> Iterator[tuple[slice, ...]]:
    """Indices that cover [picture, channel, row, column], and leave the last `whole` axes in one piece."""
    spare = _SAMPLES
    sides = [1] * 4
    for axis in (3, 2, 1, 0) if whole else (1, 3, 2, 0):  # a pixel's channels are often side by side
        sides[axis] = shape[axis] if axis >= 4 - whole else max(1, min(shape[axis], spare))
        spare //= sides[axis]
    runs = ([slice(at, at + side) for at in range(0, n, side)] for n, side in zip(shape, sides, strict=True))
    return product(*runs)
