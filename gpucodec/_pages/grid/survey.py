"""What an array holds: its range, the special values outside that range, and a probe of the rest."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backends.base import Array
from .blocks import blocks
from .keys import key_dtype, key_of, keys_of, samples_of, values_of

_PROBE_SAMPLES = 512
_FILLS_PER_SIDE = 2
_FILL_GAP, _CUSTOMARY_FILL_GAP = 4096, 2
"""A fill value is further from all other values than this many times their range."""
_CUSTOMARY_FILLS = frozenset(
    [10**digits - 1 for digits in range(3, 10)]
    + [2**bits - less for bits in (15, 16, 31, 32, 63, 64) for less in (0, 1)]
)


@dataclass(frozen=True, eq=False)
class Survey:
    low: int | float
    high: int | float
    specials: tuple[int, ...]
    """Keys. A NaN comes first if there is one, and stands for every NaN that is not listed."""
    probe: NDArray[Any]
    """Some samples that are not special, with `low` and `high`, sorted, on the host."""

    @cached_property
    def span(self) -> Fraction:
        """The range of a float64 array may be beyond a float64."""
        return Fraction(self.high) - Fraction(self.low)

    @property
    def magnitude(self) -> int | float:
        return max(-self.low, self.high)


def survey(samples: Array, xp: ModuleType) -> Survey:
    dtype = samples.dtype
    ends = _ends(samples, xp, None)
    specials: list[int] = []
    if dtype.kind == "f":
        infinity = key_of(math.inf, dtype)
        for limit in (infinity, infinity - 1):  # first NaN is set aside, then infinity
            beyond = [key for key in ends if not ~limit <= key <= limit]
            if beyond:
                specials += beyond
                ends = _ends(samples, xp, (~limit, limit))
    ends = ends or [0]
    probe = _probe(samples, ends)
    if dtype.kind == "f" or dtype.itemsize > 2:
        fills, ends = _fills(samples, xp, ends, probe)
        if fills:
            specials += fills
            probe = _probe(samples, ends)
    low, high = values_of([ends[0], ends[-1]], dtype)
    return Survey(low, high, tuple(specials), samples_of(probe, dtype))


def _ends(samples: Array, xp: ModuleType, within: tuple[int, int] | None) -> list[int]:
    """The least and the greatest key within a closed interval: two, one or none."""
    found: set[int] = set()
    for block in blocks(samples.shape, xp):
        keys = keys_of(samples[block])
        ends = int(keys.min()), int(keys.max())
        if within is not None and not within[0] <= ends[0] <= ends[1] <= within[1]:
            least, greatest = map(keys.dtype.type, within)
            inside = (keys >= least) & (keys <= greatest)
            if not inside.any():
                continue
            ends = int(xp.where(inside, keys, greatest).min()), int(xp.where(inside, keys, least).max())
        found.update(ends)
    return sorted({min(found), max(found)}) if found else []


def _probe(samples: Array, ends: list[int]) -> NDArray[Any]:
    """The sorted keys of a lattice of samples. Odd strides keep it out of step with the data's own."""
    room, lattice = _PROBE_SAMPLES, [slice(None)] * 4
    for left, axis in zip(range(4, 0, -1), np.argsort(samples.shape, kind="stable").tolist(), strict=True):
        length, share = samples.shape[axis], 1
        while share < length and (2 * share) ** left <= room:
            share *= 2
        stride = -(-length // share) | 1
        lattice[axis] = slice(min(stride, length) // 2, None, stride)
        room //= len(range(length)[lattice[axis]])
    keys = np.array(keys_of(samples[tuple(lattice)]).reshape(-1).tolist() + ends, key_dtype(samples.dtype))
    return np.sort(keys[(keys >= ends[0]) & (keys <= ends[-1])])


def _fills(
    samples: Array, xp: ModuleType, ends: list[int], probe: NDArray[Any]
) -> tuple[list[int], list[int]]:
    """The keys of fill values, and the ends of what is left."""

    def isolated(outer: int, nearest: int, edge: int, far_edge: int) -> bool:
        fill, near, start, end = values_of([outer, nearest, edge, far_edge], samples.dtype)
        gap = _CUSTOMARY_FILL_GAP if abs(fill) in _CUSTOMARY_FILLS else _FILL_GAP
        return abs(near - start) > gap * abs(end - start)

    # The probe's range is no wider than the array's, so it clears most arrays without another pass.
    inner = np.unique(probe)[_FILLS_PER_SIDE:-_FILLS_PER_SIDE].tolist()
    low, high = ends[0], ends[-1]
    if (
        inner
        and not isolated(low, low, inner[0], inner[-1])
        and not isolated(high, high, inner[-1], inner[0])
    ):
        return [], ends
    rim, ring = set(ends), ends
    for _ in range(_FILLS_PER_SIDE):
        ring = _ends(samples, xp, (ring[0] + 1, ring[1] - 1)) if len(ring) == 2 else []
        rim.update(ring)
    keys = sorted(rim)
    counts = range(_FILLS_PER_SIDE, -1, -1)
    for below, above in ((below, above) for below in counts for above in counts):
        rest = keys[below : max(0, len(keys) - above)]
        if (
            len(set(values_of(rest, samples.dtype))) > 1
            and (not below or isolated(low, keys[below - 1], rest[0], rest[-1]))
            and (not above or isolated(high, keys[-above], rest[-1], rest[0]))
        ):
            return [key for key in keys if key not in rest], [rest[0], rest[-1]]
    return [], ends
