"""Samples to the integers of their layers and back. The encoder takes the way back too, to check it.

A level is an index less the first index. It is never negative, so that uint64 holds any.
"""

from collections.abc import Iterator, Mapping
from types import ModuleType

import numpy as np

from ..._backends.base import Array
from .keys import key_dtype, keys_of, narrow, near_denormals, samples_of, widen
from .values import LIMB_BITS, Values


class Quantiser:
    def __init__(self, values: Values, xp: ModuleType) -> None:
        self.values, self._xp = values, xp
        self._dtype = np.dtype("uint8" if values.dtype == "bool" else values.dtype)
        self._unsigned = np.dtype(f"u{self._dtype.itemsize}")
        self._denormals = near_denormals(values.low, values.high, values.step, values.bound or 0)
        self._pivot = values.pivot - values.first
        self._half = 1 << values.fine_bits >> 1

    def _wrapped(self, number: int | float) -> Array:
        """Integer samples are worked on modulo their own width."""
        return self._unsigned.type(int(number) % (1 << 8 * self._unsigned.itemsize))

    def levels(self, samples: Array) -> Array:
        """Of samples that are not special."""
        values, xp = self.values, self._xp
        if values.floating:
            scaled = widen(samples, self._denormals, xp)
            scaled /= values.step
            return xp.rint(scaled).astype("int64") - values.first
        above = samples.view(self._unsigned) - self._wrapped(values.low)
        if values.step == 1:
            return above
        step = self._wrapped(values.step)
        steps = above // step
        next_level = values.first * values.step + values.step - values.step // 2 - values.low
        return steps + (above - steps * step >= self._wrapped(next_level)).astype(self._unsigned)

    def split(self, levels: Array) -> tuple[Array, Array | None]:
        """The base samples and the fine parts."""
        bits = self.values.fine_bits
        if not bits:
            return levels.astype("int32") - self._pivot, None
        mask = (1 << bits) - 1
        rest = (levels & mask).astype("int64") + (self._half - (self._pivot & mask))
        base = (levels >> bits).astype("int64") - (self._pivot >> bits) + (rest >> bits)
        return base, (rest & mask) - self._half

    def samples(self, base: Array, fine: Array | None) -> Array:
        """From any base and fine part, such as a cut stream's. A float's base may be a float64 mean."""
        return self._floats(base, fine) if self.values.floating else self._integers(base, fine)

    def _floats(self, base: Array, fine: Array | None) -> Array:
        values, xp = self.values, self._xp
        if base.dtype.kind == "f":
            wide = base * 2.0**values.fine_bits + float(values.pivot)
        elif fine is None and not values.fine_bits and abs(values.pivot) < 1 << 52:
            wide = base.astype("float64") + float(values.pivot)  # exact, and quicker
        else:
            offsets = base.astype("int64") << values.fine_bits
            if fine is not None:
                offsets += fine
            wide = (offsets + values.pivot).astype("float64")
        wide *= values.step
        return narrow(xp.clip(wide, values.low, values.high), self._dtype, self._denormals, xp)

    def _integers(self, base: Array, fine: Array | None) -> Array:
        values, xp = self.values, self._xp
        below, above = int(values.low // values.step), -int(-values.high // values.step)
        (least, least_fine), (most, most_fine) = values.split(below), values.split(above)
        if values.fine_bits:  # an index may need 65 bits, so it is compared with the ends in two parts
            rest = (0 if fine is None else fine) + xp.zeros(base.shape, "int64") + self._half
            base, fine = base + (rest >> values.fine_bits), (rest & 2 * self._half - 1) - self._half
            samples = self._multiples((base << values.fine_bits) + fine)
            too_low = (base < least) | ((base == least) & (fine <= least_fine))
            too_high = (base > most) | ((base == most) & (fine >= most_fine))
            samples = xp.where(too_low, self._wrapped(values.low), samples)
            return xp.where(too_high, self._wrapped(values.high), samples).view(self._dtype)
        limits = np.iinfo(base.dtype)
        base = xp.clip(base, base.dtype.type(max(least, limits.min)), base.dtype.type(min(most, limits.max)))
        samples = self._multiples(base)
        # Only the two outermost multiples can be out of range. A sum is quicker than a choice.
        for end, excess in (
            (least, below * values.step - values.low),
            (most, above * values.step - values.high),
        ):
            if excess and limits.min <= end <= limits.max:
                samples -= (base == end).astype(self._unsigned) * self._wrapped(excess)
        return samples.view(self._dtype)

    def _multiples(self, offsets: Array) -> Array:
        samples = offsets.astype(self._unsigned)
        if self.values.step != 1:
            samples *= self._wrapped(self.values.step)
        samples += self._wrapped(self.values.pivot * self.values.step)
        return samples

    def correction(self, samples: Array, rebuilt: Array) -> Array | None:
        """What brings floats within the bound, or None if they are there. It makes a violator exact."""
        values, xp = self.values, self._xp
        if not values.bound:
            difference = self._difference(samples, rebuilt)
            return difference if difference.any() else None
        settled = self.corrected(rebuilt, None)
        error = widen(samples, self._denormals, xp) - widen(settled, self._denormals, xp)
        beyond = xp.abs(error) > values.bound  # not so where both are NaN, or the same infinity
        return self._difference(samples, rebuilt) * beyond if beyond.any() else None

    def _difference(self, samples: Array, rebuilt: Array) -> Array:
        shift = self.values.shift
        return (keys_of(samples) >> shift) - (keys_of(rebuilt) >> shift)

    def corrected(self, rebuilt: Array, correction: Array | None) -> Array:
        shift = self.values.shift
        if correction is None and not shift:
            return rebuilt
        keys = keys_of(rebuilt) >> shift
        if correction is not None:
            keys += correction.astype(key_dtype(self._dtype))
        if shift:
            keys = keys << shift | (keys >> 8 * self._dtype.itemsize - 1) & (1 << shift) - 1
        return samples_of(keys, self._dtype)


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
