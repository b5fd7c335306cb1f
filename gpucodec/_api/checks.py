"""Checks of single arguments, with errors that name them."""

import math
import numbers
import operator
import os
import sys
from collections.abc import Sequence
from typing import Any

from .._errors import ArgumentError


def integer(name: str, value: Any, minimum: int | None = None) -> int:
    try:
        if isinstance(value, bool):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        raise ArgumentError(f"{name} must be an integer, not {value!r}") from None
    if minimum is not None and number < minimum:
        raise ArgumentError(f"{name} must be at least {minimum}, not {number}")
    return number


def _finite(value: Any) -> float:
    """NaN for what no finite float can hold."""
    try:
        return float(value) if math.isfinite(value) else math.nan
    except OverflowError:
        return math.nan


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _finite(value) > 0:
        raise ArgumentError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def bound(name: str, value: Any) -> float:
    """A number from 0 up, as a float that is no greater."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= value < math.inf:  # type: ignore[operator]
        raise ArgumentError(f"{name} must be a finite number, 0 or more, not {value!r}")
    exact: Any = int(value) if isinstance(value, numbers.Integral) else value
    if isinstance(exact, numbers.Rational) and exact > sys.float_info.max:  # type: ignore[operator]
        return sys.float_info.max
    number = float(exact) + 0.0
    return math.nextafter(number, 0) if number > exact else number


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ArgumentError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def at_most_one(**values: object) -> None:
    given = [name for name, value in values.items() if value is not None]
    if len(given) > 1:
        raise ArgumentError(f"give at most one of {', '.join(values)}; got {' and '.join(given)}")


def axis(name: str, value: Any, axes: int) -> int:
    number = integer(name, value)
    if not -axes <= number < axes:
        raise ArgumentError(f"{name}={number} is out of range for an array with {axes} axes")
    return number % axes


def thread_count(threads: Any) -> int:
    """None means every core that this process may use."""
    if threads is not None:
        return min(integer("threads", threads, 1), 1024)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def file_bytes(data: Any) -> memoryview:
    """A .gpc file from anything that exposes its bytes."""
    if type(data) is bytes:
        return memoryview(data)
    try:
        view = memoryview(data)
    except (TypeError, ValueError):
        advice = " Read the file first: Path(name).read_bytes()." * isinstance(data, str | os.PathLike)
        raise ArgumentError(f"data must be bytes or a buffer, not a {type(data).__name__}.{advice}") from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
