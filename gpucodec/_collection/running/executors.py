"""Where batches run: on this process's threads, or on a Dask cluster."""

import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache, partial
from typing import Any

from ... import _backends, _cancel
from ..._errors import ArgumentError, BackendError
from ..outcomes import Observer, Outcome, cause
from ..storage.walk import Item
from .operation import Operation
from .workers import Workers

_BYTES_IN_FLIGHT = 512 << 20
_CONNECT_SECONDS = 10


class Local:
    bytes_in_flight = _BYTES_IN_FLIGHT

    def __init__(self, backend: str, threads: int, observer: Observer) -> None:
        chosen, reason = _backends.choose_for_files(backend)
        if reason:
            observer.on_cpu(reason)
        self._workers = Workers(chosen, threads, _backends.device_count() if chosen == "cuda" else 0)
        self.width = max(2 * threads, 2 * _backends.device_count() if chosen == "cuda" else 0)
        self.batch_bytes = 4 * self._workers.batch_bytes
        self._pool = ThreadPoolExecutor(self.width, "gpucodec", _cancel.watch, (self._workers.stop,))
        self._futures: set[Future[Any]] = set()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future = self._pool.submit(function, *arguments)
        self._futures.add(future)
        future.add_done_callback(self._futures.discard)
        return future

    def run(self, task: Operation[Any, Any], items: Sequence[Item], number: int) -> Future[list[Outcome]]:
        return self.submit(task.run, items, number, self._workers)

    def close(self) -> None:
        """A worker deep in an image library is not waited for: with no scratch folder it writes nothing."""
        self._workers.stop.set()
        self._pool.shutdown(wait=False, cancel_futures=True)
        wait([future for future in self._futures.copy() if not future.cancelled()], timeout=0.5)


class Cluster:
    """Only names, sizes and outcomes cross the network. The workers read and write the storage."""

    batch_bytes = 16 << 20

    def __init__(self, scheduler: Any, backend: str, threads: int | None, observer: Observer) -> None:
        try:
            import distributed
        except ImportError:
            raise ArgumentError("a scheduler needs Dask: pip install 'gpucodec[dask]'") from None
        connect: Any = distributed.Client
        self._options = backend, threads
        self._borrowed = isinstance(scheduler, distributed.Client)
        try:
            self._client: Any = (
                scheduler
                if self._borrowed
                else connect(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
        except Exception as error:
            raise ArgumentError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        self._futures: list[Any] = []
        self._slots = sum(self._client.nthreads().values())
        if not self._slots:
            observer.notice("the cluster has no workers yet; waiting for some")

    @property
    def width(self) -> int:
        return 2 * max(self._slots, 1)

    @property
    def bytes_in_flight(self) -> int:
        return _BYTES_IN_FLIGHT * self.width

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # As one opaque call: Dask would search the arguments for its own collections and keys.
        future = self._client.submit(partial(function, *arguments), key=f"gpucodec-{uuid.uuid4().hex}")
        self._futures = [*(earlier for earlier in self._futures if not earlier.done()), future]
        return future

    def run(self, task: Operation[Any, Any], items: Sequence[Item], number: int) -> Any:
        if number % 64 == 63:
            self._slots = sum(self._client.nthreads().values())  # workers come and go
        return self.submit(_run_on_worker, task, items, *self._options)

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be what failed
            self._client.cancel(self._futures)
        if not self._borrowed:
            self._client.close()


@cache
def _backend_here(name: str) -> str:
    return _backends.choose_for_files(name)[0]


def _run_on_worker(
    task: Operation[Any, Any], items: Sequence[Item], backend: str, threads: int | None
) -> list[Outcome]:
    """Dask runs one batch on each of a worker's threads, and dask-cuda makes the worker's GPU the first."""
    try:
        workers = Workers(_backend_here(backend), threads or 1, devices=1)
    except BackendError as error:
        return [Outcome(item.name, "failed", cause(error), fatal=True) for item in items[:1]]
    return task.run(items, 0, workers)
