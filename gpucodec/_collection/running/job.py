"""Running a task over a collection: in batches, in order, with a bounded number of bytes in flight."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, TextIO, TypeVar

from ... import _backends
from ..._api import checks
from ..._api.options import DEFAULT_MAX_SAMPLES
from ..._errors import ArgumentError, Error
from ..outcomes import Observer, Outcome, Summary, cause
from ..shards.packer import Packer
from ..storage import LocalPlace, Place, place_of
from ..storage.walk import Item
from .executors import Cluster, Local
from .operation import GpcWriter, Operation

_T = TypeVar("_T")
_BATCH_FILES = 64
_REPORT_START = b'{"name": '


@dataclass(frozen=True)
class Settings:
    """How any command runs."""

    backend: str = "auto"
    threads: int | None = None
    scheduler: Any = None
    max_samples: int | None = None
    report: str | os.PathLike[str] | None = None
    observer: Observer = field(default_factory=Observer)

    def __post_init__(self) -> None:
        checks.one_of("backend", self.backend, _backends.NAMES)
        checks.thread_count(self.threads)
        checks.integer("max_samples", self.sample_limit, 1)

    @property
    def sample_limit(self) -> int:
        return DEFAULT_MAX_SAMPLES if self.max_samples is None else self.max_samples

    @property
    def own_files(self) -> list[Place]:
        """What the job writes beside its output, and must not take for a source."""
        return [] if self.report is None else [place_of(self.report)]


class _StoppedError(Error):
    """The job cannot go on."""


def _stopped(error: Exception) -> _StoppedError:
    # By its name, as Dask is imported only for a cluster.
    cancelled = type(error).__name__.endswith("CancelledError")
    return _StoppedError("the Dask scheduler was lost, or cancelled the work" if cancelled else cause(error))


class Job:
    """The workers, the report and the summary of one command. Leaving it ends all work."""

    def __init__(self, settings: Settings) -> None:
        self.summary = Summary()
        self._settings = settings
        self._observer = settings.observer
        self._report: TextIO | None = None
        self._advice: set[str] = set()
        self._start = time.perf_counter()

    def __enter__(self) -> "Job":
        settings = self._settings
        with ExitStack() as stack:
            if settings.report is not None:
                self._report = stack.enter_context(_open_report(place_of(settings.report)))
            if settings.scheduler is None:
                threads = checks.thread_count(settings.threads)
                self._executor: Local | Cluster = Local(settings.backend, threads, self._observer)
            else:
                self._executor = Cluster(
                    settings.scheduler, settings.backend, settings.threads, self._observer
                )
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        with self._stack:
            self._executor.close()
        self.summary.seconds = time.perf_counter() - self._start
        if isinstance(error, OSError | _StoppedError):
            self.summary.stopped = cause(error)
        return bool(self.summary.stopped)

    def hold(self, resource: AbstractContextManager[_T]) -> _T:
        """Keep a resource until the workers have stopped."""
        return self._stack.enter_context(resource)

    def run(
        self, task: Operation[Any, Any], items: Callable[[], Iterable[Item]], shard_size: int | None = None
    ) -> None:
        """`items` may be called twice, to count the files while the work begins."""
        if self._observer.wants_total:
            self._count(items)
        if shard_size is None or not isinstance(task, GpcWriter):
            self._record(task, self._outcomes(task, items()))
            return
        packer = Packer(task.destination, shard_size, self._call, self._observer)
        self._stack.callback(packer.abandon)
        for outcome in self._outcomes(task, (packer.with_member(i, task.output_name(i)) for i in items())):
            self._record(task, packer.add(outcome))
        self._record(task, packer.finish())

    def _call(self, function: Callable[..., Any], *arguments: Any) -> "_Result":
        return _Result(self._executor.submit(function, *arguments))

    def _count(self, items: Callable[[], Iterable[Item]]) -> None:
        over = threading.Event()
        self._stack.callback(over.set)

        def count() -> None:
            with suppress(Error, OSError):  # the job meets the same fault, and reports it
                self._observer.total(sum(1 for _ in takewhile(lambda _: not over.is_set(), items())))

        threading.Thread(target=count, name="gpucodec-count", daemon=True).start()

    def _outcomes(self, task: Operation[Any, Any], items: Iterable[Item]) -> Iterator[Outcome]:
        executor = self._executor
        window: deque[tuple[list[Item], int, Any]] = deque()
        in_flight = 0
        for number, (batch, size) in enumerate(self._batches(items)):
            while window and (
                len(window) >= 3 * executor.width
                or in_flight + size > executor.bytes_in_flight
                or window[0][2].done()
            ):
                in_flight -= window[0][1]
                yield from self._results(*window.popleft())
            window.append((batch, size, executor.run(task, batch, number)))
            in_flight += size
        while window:
            yield from self._results(*window.popleft())

    def _batches(self, items: Iterable[Item]) -> Iterator[tuple[list[Item], int]]:
        """They start small, so that a few files are spread over the workers too."""
        batch: list[Item] = []
        size = 0
        for seen, item in enumerate(items):
            batch.append(item)
            size += item.span.size if item.span else 0
            wanted = min(_BATCH_FILES, 1 + seen // (2 * self._executor.width))
            if len(batch) >= wanted or size >= self._executor.batch_bytes:
                yield batch, size
                batch, size = [], 0
        if batch:
            yield batch, size

    def _results(self, batch: list[Item], size: int, future: Any) -> Iterator[Outcome]:
        try:
            outcomes: list[Outcome] = future.result()
        except Exception as error:
            if type(error).__name__ != "KilledWorker":
                raise _stopped(error) from error
            outcomes = [
                Outcome(item.name, "failed", "each worker that took its batch died") for item in batch
            ]
        self._observer.advance(len(batch), size)
        for outcome in outcomes:
            yield outcome
            if outcome.fatal:
                raise _StoppedError(outcome.message)

    def _record(self, task: Operation[Any, Any], outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            self.summary._add(outcome)
            if self._report:
                self._report.write(outcome.as_json() + "\n")
            self._observer.outcome(outcome)
            if advice := task.advice(outcome):
                self._advise(advice)

    def _advise(self, advice: str) -> None:
        if advice not in self._advice:
            self._advice.add(advice)
            self._observer.notice(advice)


class _Result:
    """A future whose failure, of whatever kind, stops the job."""

    def __init__(self, future: Any) -> None:
        self._future = future
        self.done = future.done

    def result(self) -> Any:
        try:
            return self._future.result()
        except Exception as error:
            raise _stopped(error) from error


@contextmanager
def _open_report(place: Place) -> Iterator[TextIO]:
    if not isinstance(place, LocalPlace):
        raise ArgumentError(f"the report must be a local file, not {place}")
    try:
        found = place.stat()
        if found and found.size and place.read(0, len(_REPORT_START)) != _REPORT_START:
            raise ArgumentError(f"{place} exists and is not a report; choose another name")
        place.parent.make_folder()
        file = open(place.path, "w", buffering=1, encoding="ascii")  # noqa: SIM115
    except OSError as error:
        raise ArgumentError(f"cannot write the report {place}: {cause(error)}") from None
    try:
        yield file
    finally:
        with suppress(OSError):  # a full disk has stopped the job already
            file.close()
