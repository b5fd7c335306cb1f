"""Caches of tables that grow with the image."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar

_K = TypeVar("_K")
_V = TypeVar("_V")


def sized_cache(is_large: Callable[[Any], bool]) -> Callable[[Callable[[_K], _V]], Callable[[_K], _V]]:
    """Keeps the results for many small arguments, but only for the last few large ones."""

    def decorate(function: Callable[[_K], _V]) -> Callable[[_K], _V]:
        small, large = lru_cache(maxsize=128)(function), lru_cache(maxsize=2)(function)

        @wraps(function)
        def cached(key: _K) -> _V:
            return (large if is_large(key) else small)(key)

        return cached

    return decorate
