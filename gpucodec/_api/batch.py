"""Running a batch: options for each item, threads, and errors that carry the item's index."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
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


def run_valid(
    work: Callable[[list[_T]], Sequence[_R | Error]], tasks: Sequence[_T | Error]
) -> list[_R | Error]:
    """Does the work on the tasks that are not errors already, and keeps every item's place."""
    results = iter(work([task for task in tasks if not isinstance(task, Error)]))
    return [task if isinstance(task, Error) else next(results) for task in tasks]


def run(
    work: Callable[[Sequence[int], int], Sequence[_R | Error]],
    count: int,
    backend: Backend,
    threads: int,
    errors: str,
) -> list[Any]:
    """Calls `work(items, threads)` until all items are done, as suits the back end."""
    stop_at_error = checks.one_of("errors", errors, ("raise", "return")) == "raise"
    if backend.batched:
        results: list[Any] = list(work(range(count), threads))
    else:
        workers = max(1, min(threads, count))
        results = _spread(lambda item: work((item,), threads // workers)[0], count, workers, stop_at_error)
    for index, result in enumerate(results):
        if isinstance(result, Error):
            result.index = index
            if stop_at_error:
                raise result
    return results


def _spread(work: Callable[[int], object], count: int, workers: int, stop_at_error: bool) -> list[Any]:
    """Shares items between this thread and others that end with the call, so that a fork finds none.

    An executor's futures would cost as much as a small image does.
    """
    results: list[Any] = [None] * count
    queue, lock = iter(range(count)), threading.Lock()
    stop = threading.Event()
    abandoned = threading.Event()
    failures: list[BaseException] = []

    def drain() -> None:
        try:
            while not stop.is_set():
                with lock:
                    item = next(queue, None)
                if item is None:
                    return
                results[item] = work(item)
                if stop_at_error and isinstance(results[item], Error):
                    stop.set()
        except BaseException as failure:
            failures.append(failure)
            stop.set()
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
        stop.set()
        abandoned.set()
    if failures:
        raise failures[0]
    return results
