"""A declared fill value, which marks the samples that are missing."""

import math
import numbers

import numpy as np

from .._backends.base import Array, on_host
from .._errors import ArgumentError


def parse_fill(value: object) -> int | float | None:
    """The `fill_value` argument as a Python number."""
    number = value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value
    if number is None or isinstance(number, float):
        return number
    if isinstance(number, numbers.Integral):
        return int(number)
    raise ArgumentError(f"fill_value must be one integer or float, not {value!r}")


def fill_for(value: int | float | None, dtype: str) -> int | float | None:
    """The fill value as a sample of the dtype. NaN and infinities give None, since they are always kept."""
    if value is None:
        return None
    if np.dtype(dtype).kind != "f":
        low, high = (0, 1) if dtype == "bool" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        if low <= value <= high and value == int(value):
            return int(value)
        holds = f"whole numbers from {low} to {high}"
    elif isinstance(value, float) and not math.isfinite(value):
        return None
    else:
        try:
            with np.errstate(over="raise"):
                return float(np.dtype(dtype).type(value)) + 0.0
        except (FloatingPointError, OverflowError):
            holds = f"magnitudes of up to {np.finfo(dtype).max}"
    raise ArgumentError(f"fill_value={value!r} cannot be a sample of {dtype}, which holds {holds}")


def has_missing_values(samples: Array, fill_value: int | float | None) -> bool:
    """Whether any sample, on the host or a GPU, is NaN, an infinity or the fill value."""
    if samples is None or (fill_value is None and samples.dtype.kind != "f"):
        return False
    host = on_host(samples)
    return not np.isfinite(host).all() or (fill_value is not None and bool((host == fill_value).any()))
