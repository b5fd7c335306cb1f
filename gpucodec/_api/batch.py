"""Running a batch: options for each item, threads, and errors that carry the item's index."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .. import _cancel
from .._backends.base import Backend
from .._errors import ArgumentError, Error
from . import checks

_T = TypeVar("_T")
_R = TypeVar("_R")


def items_of(name: str, batch: Any) -> Sequence[Any]:
    """A sequence, an iterable or a stacked array, as its items."""
    single = isinstance(batch, str | bytes | bytearray | memoryview | Mapping)
    if single or not isinstance(batch, Iterable) or getattr(batch, "ndim", 1) == 0:
        raise ArgumentError(f"{name} must be a sequence of items, not a {type(batch).__name__}")
    return batch if isinstance(batch, list | tuple) else list(batch)


def options_per_item(
    options: dict[str, Any], varying: Sequence[str], count: int, parse: Callable[..., _T]
) -> list[_T | Error]:
    """Parses each item's options. Those named in `varying` may be given once for each item.

    A wrong option that all items share raises. One that is an item's own is that item's error.
    """
    own = {name: options[name] for name in varying if _is_per_item(name, options.get(name))}
    for name, values in own.items():
        if len(values) != count:
            raise ArgumentError(f"{name} has {len(values)} values for {count} items. Give one, or one each.")
    if not own:
        return [parse(**options)] * count
    return [attempt(parse, **{**options, **{name: own[name][i] for name in own}}) for i in range(count)]


def _is_per_item(name: str, value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    if name == "region" and isinstance(value, list | tuple):
        return not any(isinstance(part, slice) for part in value)
    return isinstance(value, list) or (isinstance(value, tuple | range) and name != "index")


def attempt(function: Callable[..., _T], *arguments: Any, **keywords: Any) -> _T | Error:
    try:
        return function(*arguments, **keywords)
    except Error as error:
        return error


def runs(weights: Iterable[int], limit: int) -> list[range]:
    """Cuts a batch into runs of items that weigh about `limit` together. No run starts at weight 0."""
    starts: list[int] = []
    total, count = limit, 0
    for count, weight in enumerate(weights, 1):
        if total >= limit and (weight or not starts):
            starts.append(count - 1)
            total = 0
        total += weight
    return [range(start, end) for start, end in pairwise([*starts, count])]


def run(
    work: Callable[[range, int], Sequence[_R | Error]],
    shares: Sequence[range],
    backend: Backend,
    threads: int,
    errors: str,
) -> list[Any]:
    """Calls `work(items, threads)` on each share of the items, or on all at once if the back end prefers."""
    stop_at_error = checks.one_of("errors", errors, ("raise", "return")) == "raise"
    if backend.batched and shares:
        shares = [range(shares[-1].stop)]
    workers = max(1, min(threads, len(shares)))
    results: list[Any] = [None] * (shares[-1].stop if shares else 0)
    failed: list[Error] = []

    def one(items: range) -> bool:
        results[items.start : items.stop] = own = work(items, threads // workers)
        for index, result in zip(items, own, strict=True):
            if isinstance(result, Error):
                result.index = index
                failed.append(result)
        return stop_at_error and bool(failed)

    _spread(one, shares, workers)
    if stop_at_error and failed:
        raise min(failed, key=lambda error: error.index or 0)
    return results


def _spread(work: Callable[[range], bool], shares: Sequence[range], workers: int) -> None:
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
