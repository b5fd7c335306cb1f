"""Reducing a picture beyond the depth of its transform."""

from collections.abc import Sequence
from types import ModuleType

from .._backends.base import Array, Backend


def _boxes(samples: Array, halvings: int, xp: ModuleType) -> tuple[Array, Array]:
    """The sums and the sizes of 2**halvings x 2**halvings boxes, which the picture's edges may cut."""
    sums, counts = samples.astype("int64"), []
    for axis in (-2, -1):
        length = sums.shape[axis]
        ends = xp.minimum(xp.arange(1, -(-length >> halvings) + 1) << halvings, length)
        running = xp.take(xp.cumsum(sums, axis=axis), ends - 1, axis=axis)
        sums = xp.diff(running, axis=axis, prepend=0)
        counts.append(xp.diff(ends, prepend=0))
    return sums, counts[0][:, None] * counts[1]


def average(samples: Array, halvings: int, xp: ModuleType) -> Array:
    """The rounded means of the boxes."""
    sums, count = _boxes(samples, halvings, xp)
    return ((2 * sums + count) // (2 * count)).astype(samples.dtype)


def averaged(pictures: Sequence[tuple[Array, int]], backend: Backend, threads: int) -> list[Array]:
    """Each array of integers halved so many times."""
    return [average(x, halvings, backend.namespace(x)) if halvings else x for x, halvings in pictures]


def mean(samples: Array, halvings: int, xp: ModuleType) -> Array:
    """The means of the boxes, in float64."""
    sums, count = _boxes(samples, halvings, xp)
    return sums.astype("float64") / count.astype("float64")
