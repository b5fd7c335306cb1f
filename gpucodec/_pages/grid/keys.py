"""Samples as keys: integers in the order of the values. An integer is its own key.

A float's key is its magnitude's bit pattern, complemented if the sign is set. So -0.0 is -1, neighbouring
floats have neighbouring keys, and infinities and NaN lie beyond all finite values.
"""

from types import ModuleType
from typing import Any

import numpy as np

from ..._backends.base import Array

_DENORMAL = 2.0**-149
_NORMAL = 2.0**-126


def _flip(bits: Array) -> Array:
    width = 8 * bits.dtype.itemsize
    return bits ^ ((bits >> width - 1) & (1 << width - 1) - 1)


def key_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(f"i{dtype.itemsize}") if dtype.kind == "f" else dtype


def keys_of(samples: Array) -> Array:
    return _flip(samples.view(key_dtype(samples.dtype))) if samples.dtype.kind == "f" else samples


def samples_of(keys: Array, dtype: np.dtype[Any]) -> Array:
    return _flip(keys).view(dtype) if dtype.kind == "f" else keys


def key_of(value: int | float, dtype: np.dtype[Any]) -> int:
    return int(keys_of(np.array([value], dtype))[0])


def values_of(keys: list[int], dtype: np.dtype[Any]) -> list[int | float]:
    """With 0.0 for -0.0."""
    return [value + 0 for value in samples_of(np.array(keys, key_dtype(dtype)), dtype).tolist()]


def pattern_of(key: int, dtype: np.dtype[Any]) -> int:
    return int(samples_of(np.array([key], key_dtype(dtype)), dtype).view(f"u{dtype.itemsize}")[0])


def key_of_pattern(pattern: int, dtype: np.dtype[Any]) -> int:
    return int(keys_of(np.array([pattern], f"u{dtype.itemsize}").view(dtype))[0])


def near_denormals(*magnitudes: float) -> bool:
    """Whether work at these scales can tell a float32 denormal from zero, to which a GPU's casts flush it."""
    return any(0 < abs(magnitude) < 2.0**-90 for magnitude in magnitudes)


def widen(samples: Array, denormals: bool, xp: ModuleType) -> Array:
    """Finite floats as a new float64 array."""
    wide = samples.astype("float64")
    if not denormals or samples.dtype != "float32":
        return wide
    bits = samples.view("int32")
    magnitude = bits & 0x7FFFFFFF
    tiny = xp.where(bits < 0, -magnitude, magnitude).astype("float64") * _DENORMAL
    return xp.where(magnitude < 1 << 23, tiny, wide)


def narrow(wide: Array, dtype: np.dtype[Any], denormals: bool, xp: ModuleType) -> Array:
    """Rounds float64 values that are within the dtype's range. A GPU gets to float16 by way of float32."""
    if dtype == "float64":
        return wide
    single = wide.astype("float32")
    if dtype == "float16":
        return single.astype(dtype)
    if not denormals:
        return single
    magnitude = xp.abs(wide)
    tiny = xp.rint(xp.minimum(magnitude, _NORMAL) / _DENORMAL).astype("int32")
    tiny |= (wide < 0).astype("int32") << 31
    return xp.where(magnitude < _NORMAL, tiny, single.view("int32")).view(dtype)
