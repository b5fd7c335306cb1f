"""Where batches run: on this process's threads, or on a Dask cluster."""

import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache, partial
from typing import Any

from ... import _backends, _cancel
from ..._errors import ArgumentError, BackendError, Error
from ..outcomes import Observer, Outcome, cause
from ..storage.walk import Item
from .operation import Operation
from .workers import Workers

_BYTES_IN_FLIGHT = 512 << 20
_CONNECT_SECONDS = 10
_POLL_SECONDS = 2


class StoppedError(Error):
    """The job cannot go on."""


class WorkersDiedError(StoppedError):
    """Each worker that took a piece of work died."""


class Executor(ABC):
    """Runs batches and other work. Its futures have `done()`, and `result` waits for one."""

    width: int
    """The batches that it works on at once."""
    batch_bytes: int
    """A batch is full when its files come to so many bytes."""
    bytes_in_flight: int

    @abstractmethod
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The future of a call."""

    @abstractmethod
    def run(self, operation: Operation[Any, Any], items: Sequence[Item], number: int) -> Any:
        """The future of the outcomes of a batch, which is the job's batch of this number."""

    @abstractmethod
    def result(self, future: Any) -> Any:
        """Wait for a future. Its failure, of whatever kind, is a StoppedError."""

    @abstractmethod
    def close(self) -> None:
        """Abandon the work that is left."""


class LocalExecutor(Executor):
    """The threads and the GPUs of this process."""

    def __init__(self, backend: str, threads: int, observer: Observer) -> None:
        chosen, reason = _backends.choose_for_files(backend)
        if reason:
            observer.on_cpu(reason)
        devices = _backends.device_count() if chosen == "cuda" else 0
        self._workers = Workers(chosen, threads, share_gpus=chosen == "cuda")
        self.width = 2 * max(threads, devices)
        self.batch_bytes = 4 * self._workers.batch_bytes
        self.bytes_in_flight = _BYTES_IN_FLIGHT
        self._pool = ThreadPoolExecutor(self.width, "gpucodec", _cancel.watch, (self._workers.stop,))
        self._futures: set[Future[Any]] = set()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future = self._pool.submit(function, *arguments)
        self._futures.add(future)
        future.add_done_callback(self._futures.discard)
        return future

    def run(self, operation: Operation[Any, Any], items: Sequence[Item], number: int) -> Future[Any]:
        return self.submit(operation.run, items, number, self._workers)

    def result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except Exception as error:
            raise StoppedError(cause(error)) from error

    def close(self) -> None:
        """A worker deep in an image library is not waited for: whatever it still writes is whole."""
        self._workers.stop.set()
        self._pool.shutdown(wait=False, cancel_futures=True)
        wait([future for future in self._futures.copy() if not future.cancelled()], timeout=0.5)


class DaskExecutor(Executor):
    """A Dask cluster. Its workers read and write the storage, and only names and outcomes reach us."""

    def __init__(self, scheduler: Any, backend: str, threads: int | None, observer: Observer) -> None:
        try:
            import distributed
        except ImportError:
            raise ArgumentError("a scheduler needs Dask: pip install 'gpucodec[dask]'") from None
        connect: Any = distributed.Client
        self._backend, self._threads, self._observer = backend, threads or 1, observer
        self._borrowed = isinstance(scheduler, distributed.Client)
        try:
            self._client: Any = (
                scheduler
                if self._borrowed
                else connect(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
        except Exception as error:
            raise ArgumentError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        self.batch_bytes = 16 << 20
        self._futures: list[Any] = []
        self._has_workers = True
        self._count_workers("the cluster has no workers yet; waiting for some")

    def _count_workers(self, if_none: str = "") -> None:
        slots = sum(self._client.nthreads().values())
        if self._has_workers and not slots:
            self._observer.notice(
                if_none
                or "the cluster's last worker has gone; waiting for another. "
                "You may also stop this run: the same command goes on from where it was"
            )
        self._has_workers = bool(slots)
        self.width = 2 * max(slots, 1)
        self.bytes_in_flight = _BYTES_IN_FLIGHT * self.width

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # As one opaque call: Dask would search the arguments for its own collections and keys.
        future = self._client.submit(partial(function, *arguments), key=f"gpucodec-{uuid.uuid4().hex}")
        self._futures = [*(earlier for earlier in self._futures if not earlier.done()), future]
        return future

    def run(self, operation: Operation[Any, Any], items: Sequence[Item], number: int) -> Any:
        if number % 64 == 63:  # workers come and go
            self._count_workers()
        return self.submit(_run_on_worker, operation, items, self._backend, self._threads)

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        # Dask's own timeout cancels a fetch that is under way, which it does not always survive.
        fetched: Future[Any] = Future()

        def fetch() -> None:
            try:
                fetched.set_result(future.result())
            except BaseException as error:
                fetched.set_exception(error)

        threading.Thread(target=fetch, daemon=True).start()
        try:
            while wait([fetched], _POLL_SECONDS).not_done:
                self._count_workers()
            return fetched.result()
        except KilledWorker as error:
            raise WorkersDiedError("each worker that took its batch died") from error
        except Exception as error:
            lost = type(error).__name__.endswith(("CancelledError", "CommClosedError"))
            raise StoppedError(
                "the Dask scheduler was lost, or cancelled the work" if lost else cause(error)
            ) from error

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be what failed
            self._client.cancel(self._futures)
        if not self._borrowed:
            self._client.close()


@cache
def _backend_of_worker(name: str) -> str:
    """dask-cuda makes a worker's own GPU its current one. If that fails, a neighbour's is not taken."""
    return _backends.choose_for_files(name, own_device=True)[0]


def _run_on_worker(
    operation: Operation[Any, Any], items: Sequence[Item], backend: str, threads: int
) -> list[Outcome]:
    """Dask runs one batch on each of a worker's threads."""
    try:
        workers = Workers(_backend_of_worker(backend), threads)
    except BackendError as error:
        return [Outcome(item.name, "failed", cause(error), fatal=True) for item in items[:1]]
    return operation.run(items, 0, workers)
