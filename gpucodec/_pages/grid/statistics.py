"""What the encoder knows of an array: its range, its special values, and a probe of the other samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backends.base import Array
from .keys import NO_KEYS, Ordinary, finite_keys, key_range, samples_of, values_of
from .passes.base import PROBE_SAMPLES, RIM, Scan, ScanJob

_FILLS_PER_SIDE = RIM - 1
_FILL_GAP, _CUSTOMARY_FILL_GAP = 4096, 2
"""A fill value that nobody declared is further from all other values than this many times their range."""
_CUSTOMARY_FILLS = frozenset(
    [10**digits - 1 for digits in range(3, 10)]
    + [2**bits - less for bits in (15, 16, 31, 32, 63, 64) for less in (0, 1)]
)


@dataclass(frozen=True, eq=False)
class Statistics:
    """The facts about an array from which its grid is chosen."""

    low: int | float
    high: int | float
    """The least and the greatest value that is not special."""
    ordinary: Ordinary
    fill_value: int | float | None
    """The declared one, whether or not a sample has it."""
    specials: tuple[int, ...]
    """The special values' keys. A NaN comes first if there is one, and stands for every NaN not listed."""
    probe: NDArray[Any]
    """Some samples that are not special, with `low` and `high`, sorted, on the host."""
    bits: int
    """For floats, the OR of all samples' bit patterns."""

    @cached_property
    def span(self) -> Fraction:
        """`high - low`, which for a float64 array may be beyond a float64."""
        return Fraction(self.high) - Fraction(self.low)

    @property
    def magnitude(self) -> int | float:
        return max(-self.low, self.high)

    @cached_property
    def probe_digits(self) -> tuple[NDArray[np.float64], NDArray[Any], NDArray[Any]]:
        """The probe's distinct floats but zero; the exponent above each; and that of its lowest set bit."""
        distinct = _distinct(self.probe[self.probe != 0]).astype("float64")
        mantissas, tops = np.frexp(distinct)
        whole = (mantissas * 2.0**53).astype("int64")
        return distinct, tops, tops - 54 + np.frexp(whole & -whole)[1]


def _distinct(ordered: NDArray[Any]) -> NDArray[Any]:
    """What `np.unique` gives for a sorted array, in a tenth of the time."""
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def scan_job(samples: Array, fill_value: int | float | None) -> ScanJob:
    fill = NO_KEYS if fill_value is None else key_range(fill_value, fill_value, samples.dtype)
    return ScanJob(samples, Ordinary(finite_keys(samples.dtype), fill), samples[_lattice(samples.shape)])


@lru_cache(maxsize=128)
def _lattice(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The probe's samples. Odd strides keep it out of step with the data's own."""
    spare, lattice = PROBE_SAMPLES, [slice(None)] * 4
    for left, axis in zip(range(4, 0, -1), sorted(range(4), key=shape.__getitem__), strict=True):
        length, share = shape[axis], 1
        while share < length and (2 * share) ** left <= spare:
            share *= 2
        stride = -(-length // share) | 1
        lattice[axis] = slice(min(stride, length) // 2, None, stride)
        spare //= len(range(length)[lattice[axis]])
    return tuple(lattice)


def statistics_of(job: ScanJob, scan: Scan, fill_value: int | float | None, exact: bool) -> Statistics:
    """`exact` says that the page will be lossless."""
    dtype, fill = job.samples.dtype, job.ordinary.fill
    rim = scan.rim or [0]
    keys = scan.probe[job.ordinary.holds(scan.probe)]
    fills = _undeclared_fills(rim, _with_ends(keys, rim), dtype)
    rim = [key for key in rim if key not in fills]
    low, high = values_of([rim[0], rim[-1]], dtype)
    specials = *_listed_nans(scan, exact), *scan.infinities, *sorted(fills + scan.fills)
    ordinary, probe = Ordinary(key_range(low, high, dtype), fill), samples_of(_with_ends(keys, rim), dtype)
    return Statistics(low, high, ordinary, fill_value, specials, probe, scan.bits)


def _with_ends(keys: NDArray[Any], rim: Sequence[int]) -> NDArray[Any]:
    """The keys that lie between the rim's ends, and those ends, sorted."""
    ends = np.array(sorted({rim[0], rim[-1]}), keys.dtype)
    return np.sort(np.concatenate([keys[(keys >= ends[0]) & (keys <= ends[-1])], ends]))


def _listed_nans(scan: Scan, exact: bool) -> list[int]:
    """A lossless page's correction restores any payload, so it lists only the outermost NaN of each sign."""
    if exact and scan.nans and (scan.rim or scan.infinities or scan.fills):
        least, greatest = scan.nans[0], scan.nans[-1]
        return [least] * (least < 0) + [greatest] * (greatest > 0)
    return scan.nans


def _undeclared_fills(rim: list[int], probe: NDArray[Any], dtype: np.dtype[Any]) -> list[int]:
    """The keys at the ends of the rim that lie so far from the others that they must be fill values."""
    if dtype.kind != "f" and dtype.itemsize <= 2:
        return []

    def isolated(outer: int, nearest: int, edge: int, far_edge: int) -> bool:
        fill, near, start, end = values_of([outer, nearest, edge, far_edge], dtype)
        gap = _CUSTOMARY_FILL_GAP if abs(fill) in _CUSTOMARY_FILLS else _FILL_GAP
        return abs(near - start) > gap * abs(end - start)

    # The probe's range is no wider than the array's, so it clears most arrays at once.
    inner = _distinct(probe)[_FILLS_PER_SIDE:-_FILLS_PER_SIDE].tolist()
    low, high = rim[0], rim[-1]
    if (
        inner
        and not isolated(low, low, inner[0], inner[-1])
        and not isolated(high, high, inner[-1], inner[0])
    ):
        return []
    counts = range(_FILLS_PER_SIDE, -1, -1)
    for below, above in ((below, above) for below in counts for above in counts):
        rest = rim[below : max(0, len(rim) - above)]
        if (
            len(set(values_of(rest, dtype))) > 1
            and (not below or isolated(low, rim[below - 1], rest[0], rest[-1]))
            and (not above or isolated(high, rim[-above], rest[-1], rest[0]))
        ):
            return [key for key in rim if key not in rest]
    return []
