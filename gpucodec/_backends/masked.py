"""Reads an array-like with NumPy, but refuses one whose mask NumPy would drop without a word."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ArgumentError
from .._format.page import MAX_AXES

_NUMBERS = frozenset([bool, int, float])


def unmasked(value: object) -> NDArray[Any]:
    """`np.asarray(value)`, unless it is a masked array, computes to one, or is a list that holds one."""
    return np.asarray(_checked(value, MAX_AXES))


def _checked(value: Any, depth: int) -> Any:
    """The value with its lazy arrays computed. `depth` ends the search in a list that holds itself."""
    if isinstance(value, list | tuple | deque):
        if not depth or _NUMBERS.issuperset(map(type, value)):
            return value
        return [_checked(item, depth - 1) for item in value]
    if hasattr(value, "__dask_graph__"):
        value = value.compute()  # its __array__ would drop the mask
    elif hasattr(value, "__array__") and not isinstance(value, np.generic):
        value = np.asanyarray(value)  # a netCDF variable, for one, gives a masked array
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):
        raise ArgumentError(
            "a masked array would lose its mask. Pass array.filled(value) instead, with fill_value=value."
        )
    return value
