"""Samples as keys: integers in the order of the values. An integer is its own key.

A float's key is its magnitude's bit pattern, complemented if the sign is set. So -0.0 is -1, neighbouring
floats have neighbouring keys, and infinities and NaN lie beyond all finite values.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class KeyRange(NamedTuple):
    """A closed interval of keys."""

    least: int
    greatest: int

    def holds(self, keys: NDArray[Any]) -> NDArray[np.bool_]:
        return (keys >= self.least) & (keys <= self.greatest)


NO_KEYS = KeyRange(1, 0)


class Ordinary(NamedTuple):
    """The keys of the samples that are not special: those `within` a range, but for a declared `fill`."""

    within: KeyRange
    fill: KeyRange = NO_KEYS

    def holds(self, keys: NDArray[Any]) -> NDArray[np.bool_]:
        inside = self.within.holds(keys)
        return inside if self.fill == NO_KEYS else inside & ~self.fill.holds(keys)


def _flip(bits: NDArray[Any]) -> NDArray[Any]:
    width = 8 * bits.dtype.itemsize
    flipped: NDArray[Any] = bits ^ ((bits >> width - 1) & (1 << width - 1) - 1)
    return flipped


def key_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(f"i{dtype.itemsize}") if dtype.kind == "f" else dtype


def keys_of(samples: NDArray[Any]) -> NDArray[Any]:
    return _flip(samples.view(key_dtype(samples.dtype))) if samples.dtype.kind == "f" else samples


def samples_of(keys: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    return _flip(keys).view(dtype) if dtype.kind == "f" else keys


def key_of(value: int | float, dtype: np.dtype[Any]) -> int:
    if dtype.kind != "f":
        return int(value)
    return key_of_pattern(int(dtype.type(value).view(f"u{dtype.itemsize}")), dtype)


def key_range(low: int | float, high: int | float, dtype: np.dtype[Any]) -> KeyRange:
    """The keys of the values from `low` to `high`. A float's zero has two."""
    return KeyRange(-1 if dtype.kind == "f" and not low else key_of(low, dtype), key_of(high, dtype))


def finite_keys(dtype: np.dtype[Any]) -> KeyRange:
    if dtype.kind != "f":
        return KeyRange(np.iinfo(dtype).min, np.iinfo(dtype).max)
    infinity = key_of(np.inf, dtype)
    return KeyRange(-infinity, infinity - 1)


def values_of(keys: list[int], dtype: np.dtype[Any]) -> list[int | float]:
    """The values as Python's numbers, with 0.0 for -0.0."""
    return [value + 0 for value in samples_of(np.array(keys, key_dtype(dtype)), dtype).tolist()]


def pattern_of(key: int, dtype: np.dtype[Any]) -> int:
    """The sample's bits, as an unsigned integer."""
    sign = 1 << 8 * dtype.itemsize - 1
    return sign | ~key if dtype.kind == "f" and key < 0 else key % (2 * sign)


def key_of_pattern(pattern: int, dtype: np.dtype[Any]) -> int:
    sign = 1 << 8 * dtype.itemsize - 1
    if dtype.kind == "u" or pattern < sign:
        return pattern
    return ~(pattern - sign) if dtype.kind == "f" else pattern - 2 * sign
