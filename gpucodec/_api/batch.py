"""Running a batch: options for each item, threads, and errors that carry the item's index."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, TypeVar, cast

import numpy as np

from .. import _cancel
from .._backends.base import Backend
from .._errors import ArgumentError, Error
from . import checks

_T = TypeVar("_T")
_R = TypeVar("_R")


def items_of(name: str, batch: Any, stacked: type | None = None) -> Sequence[Any]:
    """A sequence, an iterable or a stacked array, as its items. An array of the type `stacked` stays one."""
    single = isinstance(batch, str | bytes | bytearray | memoryview | Mapping)
    if single or not isinstance(batch, Iterable) or getattr(batch, "ndim", 1) == 0:
        raise ArgumentError(f"{name} must be a sequence of items, not a {type(batch).__name__}")
    return cast(Sequence[Any], batch) if type(batch) is stacked else list(batch)


def per_item(options: Mapping[str, Any], varying: Sequence[str], count: int) -> dict[str, list[Any]]:
    """Those of the options named in `varying` that are given once for each item."""
    lists = {name: list(options[name]) for name in varying if _is_per_item(name, options[name])}
    for name, values in lists.items():
        if len(values) != count:
            raise ArgumentError(f"{name} has {len(values)} values for {count} items. Give one, or one each.")
    return lists


def parse_each(
    parse: Callable[..., _T], options: Mapping[str, Any], lists: Mapping[str, list[Any]], items: Sequence[int]
) -> dict[int, _T | Error]:
    """Some items' options. A wrong option raises if all items share it, and else is the item's error."""
    if not lists:
        return dict.fromkeys(items, parse(**options))
    return {i: attempt(parse, **{**options, **{name: lists[name][i] for name in lists}}) for i in items}


def _is_per_item(name: str, value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    if name == "region" and isinstance(value, list | tuple):
        return slice not in map(type, value)
    return isinstance(value, list) or (isinstance(value, tuple | range) and name != "index")


def attempt(function: Callable[..., _T], *arguments: Any, **keywords: Any) -> _T | Error:
    try:
        return function(*arguments, **keywords)
    except Error as error:
        return error


def runs(items: Sequence[int], weights: Iterable[int], limit: int) -> list[Sequence[int]]:
    """Cuts items into runs that weigh about `limit` together. No run starts at weight 0."""
    starts: list[int] = []
    total = limit
    for place, weight in enumerate(weights):
        if total >= limit and (weight or not starts):
            starts.append(place)
            total = 0
        total += weight
    return [items[start:end] for start, end in pairwise([*starts, len(items)])]


def stops_at_error(errors: Any) -> bool:
    return checks.one_of("errors", errors, ("raise", "return")) == "raise"


def run(
    work: Callable[[Sequence[int], int], Sequence[_R | Error]],
    shares: Sequence[Sequence[int]],
    results: list[Any],
    backend: Backend,
    threads: int,
    stop_at_error: bool,
) -> None:
    """Fills in `results` by `work(items, threads)` on each share, or on all if the back end prefers."""
    if backend.batched and shares:
        shares = [list(chain(*shares))]
    workers = max(1, min(threads, len(shares)))
    failed: list[Error] = []

    def one(items: Sequence[int]) -> bool:
        for index, result in zip(items, work(items, threads // workers), strict=True):
            results[index] = result
            if isinstance(result, Error):
                result.index = index
                failed.append(result)
        return stop_at_error and bool(failed)

    _spread(one, shares, workers)
    if stop_at_error and failed:
        raise min(failed, key=lambda error: error.index or 0)


def _spread(work: Callable[[Sequence[int]], bool], shares: Sequence[Sequence[int]], workers: int) -> None:
    """Works through the shares in order, until `work` says to stop.

    This thread takes part, and the others end with the call, so that a fork finds none.
    """
    queue = deque(shares)
    abandoned = threading.Event()
    failures: list[BaseException] = []

    def drain() -> None:
        try:
            while True:
                try:
                    items = queue.popleft()
                except IndexError:
                    return
                if work(items):
                    queue.clear()
        except BaseException as failure:
            failures.append(failure)
            queue.clear()
            abandoned.set()

    def help_out() -> None:
        _cancel.watch(abandoned)
        drain()

    helpers = [threading.Thread(target=help_out, name="gpucodec") for _ in range(workers - 1)]
    try:
        for helper in helpers:
            helper.start()
        drain()
        for helper in helpers:
            helper.join()
    finally:  # Ctrl-C may come while this thread waits
        queue.clear()
        abandoned.set()
    if failures:
        raise failures[0]
