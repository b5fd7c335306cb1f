"""Samples to the integers of their layers and back. The encoder takes the way back too, to check it.

A level is an index less the first index. It is never negative, so that uint64 holds any.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from ....._backends.base import Array
from ...fields import LIMB_BITS, Grid
from ...keys import key_dtype, key_of, key_range, keys_of, samples_of


class Quantiser:
    """The arithmetic of one grid, on NumPy arrays."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._dtype = grid, grid.sample_dtype
        self._unsigned = np.dtype(f"u{self._dtype.itemsize}")
        self._pivot = grid.pivot - grid.first
        self._half = 1 << grid.fine_bits >> 1

    def _wrapped(self, number: int | float) -> Array:
        """Integer samples are worked on modulo their own width."""
        return self._unsigned.type(int(number) % (1 << 8 * self._unsigned.itemsize))

    def levels(self, samples: Array) -> Array:
        """The levels of samples that are not special."""
        grid = self._grid
        if grid.floating:
            scaled = samples.astype("float64")
            scaled /= grid.step
            return np.rint(scaled).astype("int64") - grid.first
        above = samples.view(self._unsigned) - self._wrapped(grid.low)
        if grid.step == 1:
            return above
        step = self._wrapped(grid.step)
        steps = above // step
        return steps + (above - steps * step >= self._wrapped(grid.second_start)).astype(self._unsigned)

    def split(self, levels: Array) -> tuple[Array, Array | None]:
        """The base samples and the fine parts."""
        bits = self._grid.fine_bits
        if not bits:
            return levels.astype("int32") - self._pivot, None
        mask = (1 << bits) - 1
        rest = (levels & mask).astype("int64") + (self._half - (self._pivot & mask))
        base = (levels >> bits).astype("int64") - (self._pivot >> bits) + (rest >> bits)
        return base, (rest & mask) - self._half

    def samples(self, base: Array, fine: Array | None) -> Array:
        """The samples for any base and fine part, as a cut file has. A float's base may be a float64 mean."""
        return self._floats(base, fine) if self._grid.floating else self._integers(base, fine)

    def _floats(self, base: Array, fine: Array | None) -> Array:
        grid = self._grid
        if base.dtype.kind == "f":
            wide = base * 2.0**grid.fine_bits + float(grid.pivot)
        else:
            offsets = base.astype("int64") << grid.fine_bits
            if fine is not None:
                offsets += fine
            wide = (offsets + grid.pivot).astype("float64")
        wide *= grid.step
        wide = np.clip(wide, grid.low, grid.high)
        return wide if self._dtype == "float64" else wide.astype("float32").astype(self._dtype, copy=False)

    def _integers(self, base: Array, fine: Array | None) -> Array:
        grid = self._grid
        (least, least_fine), (most, most_fine) = map(grid.split, grid.integer_ends)
        rest = (0 if fine is None else fine) + np.zeros(base.shape, "int64") + self._half
        base, fine = base + (rest >> grid.fine_bits), (rest & (1 << grid.fine_bits) - 1) - self._half
        offsets = ((base << grid.fine_bits) + fine).astype(self._unsigned)
        samples = offsets * self._wrapped(grid.step) + self._wrapped(grid.pivot * grid.step)
        # An index may need 65 bits, so it is compared with the ends in two parts.
        too_low = (base < least) | ((base == least) & (fine <= least_fine))
        too_high = (base > most) | ((base == most) & (fine >= most_fine))
        samples = np.where(too_low, self._wrapped(grid.low), samples)
        return np.where(too_high, self._wrapped(grid.high), samples).view(self._dtype)

    def correction(self, samples: Array, rebuilt: Array, mask: Array | None) -> Array:
        """What makes the floats exact that are beyond the bound, and zero for the others."""
        shift, bound = self._grid.shift, self._grid.bound
        difference = (keys_of(samples) >> shift) - (keys_of(rebuilt) >> shift)
        if not bound:
            return difference
        settled = self.without_fill(self.corrected(rebuilt, None), mask)
        error = samples.astype("float64") - settled
        return difference * (np.abs(error) > bound)  # not so where both are NaN, or the same infinity

    def corrected(self, rebuilt: Array, correction: Array | None) -> Array:
        shift = self._grid.shift
        if correction is None and not shift:
            return rebuilt
        keys = keys_of(rebuilt) >> shift
        if correction is not None:
            keys += correction.astype(key_dtype(self._dtype))
        if shift:
            keys = keys << shift | (keys >> 8 * self._dtype.itemsize - 1) & (1 << shift) - 1
        return samples_of(keys, self._dtype)

    def without_fill(self, samples: Array, mask: Array | None) -> Array:
        """The samples with the substitute wherever one that is not special equals the fill value."""
        fill, dtype = self._grid.fill, self._dtype
        if fill is None:
            return samples
        keys = keys_of(samples)
        strays = key_range(fill, fill, dtype).holds(keys) & (True if mask is None else mask == 0)
        return samples_of(
            np.where(strays, keys.dtype.type(key_of(self._grid.substitute, dtype)), keys), dtype
        )


def limbs_of(integers: Array, count: int) -> Iterator[Array]:
    """Digits that are centred on zero, from the least significant. The last takes what is left."""
    for _ in range(count - 1):
        spare = 8 * integers.dtype.itemsize - LIMB_BITS
        limb = integers << spare >> spare
        yield limb
        integers = (integers - limb) >> LIMB_BITS
    yield integers


def from_limbs(limbs: Mapping[int, Array], block: tuple[slice, ...]) -> Array | None:
    total = None
    for place, limb in limbs.items():
        part = limb[block].astype("int64") << place * LIMB_BITS
        total = part if total is None else total + part
    return total
