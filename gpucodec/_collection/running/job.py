"""Running an operation over a collection: in batches, in order, with a bounded number of bytes in flight."""

import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, NamedTuple, TextIO

from ... import _backends
from ..._api import checks
from ..._api.options import DEFAULT_MAX_SAMPLES
from ..._errors import ArgumentError, Error
from ..outcomes import Observer, Outcome, Summary, cause
from ..shards.packer import Packer
from ..storage import LocalPlace, Location, Place, place_of
from ..storage.walk import Item
from .executors import DaskExecutor, Executor, LocalExecutor, StoppedError, WorkersDiedError
from .operation import Operation
from .writers import GpcWriter, Writer

_BATCH_FILES = 64
_REMOTE_SPOOL_FILES, _REMOTE_SPOOL_BYTES = 8, 32 << 20
"""A batch on its way into an object store's shards costs three requests, so it is at least this large."""
_REPORT_START = b'{"name": '


@dataclass(frozen=True)
class Settings:
    """How any command runs."""

    backend: str = "auto"
    threads: int | None = None
    scheduler: Any = None
    max_samples: int | None = None
    report: Location | None = None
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


class _Submitted(NamedTuple):
    """A batch that the executor has been given."""

    items: list[Item]
    size: int
    future: Any


class Job:
    """The workers, the report and the summary of one command. Leaving it ends all work.

    A failure of the storage or the cluster inside it is not raised, but goes to `summary.stopped`.
    """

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
            self._executor: Executor = (
                LocalExecutor(settings.backend, checks.thread_count(settings.threads), self._observer)
                if settings.scheduler is None
                else DaskExecutor(settings.scheduler, settings.backend, settings.threads, self._observer)
            )
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        with self._stack:
            self._executor.close()
        self.summary.seconds = time.perf_counter() - self._start
        if isinstance(error, OSError | StoppedError):
            self.summary.stopped = cause(error)
        return bool(self.summary.stopped)

    def run(self, operation: Operation[Any, Any], items: Iterable[Item], again: Iterable[Item] = ()) -> None:
        """`again` gives the same items, to be counted for a progress bar while the work begins."""
        shard_size = None
        if isinstance(operation, Writer):
            self._stack.enter_context(operation.destination.opened())
            items, shard_size = operation.destination.mark_vacant(items), operation.destination.shard_size
        if self._observer.wants_total:
            self._count(again)
        if shard_size and isinstance(operation, GpcWriter):
            self._run_into_shards(operation, items, shard_size)
        else:
            self._record(self._outcomes(operation, self._batches(items)))

    def _run_into_shards(self, writer: GpcWriter[Any, Any], items: Iterable[Item], shard_size: int) -> None:
        packer = Packer(writer.destination, shard_size, self._executor, self._observer)
        self._stack.callback(packer.abandon)
        items = (packer.with_members(item, writer.copy_name(item)) for item in items)
        least = (_REMOTE_SPOOL_FILES, _REMOTE_SPOOL_BYTES) if writer.destination.root.in_object_store else ()
        for outcome in self._outcomes(writer, self._batches(items, *least)):
            self._record(packer.add(outcome))
        self._record(packer.finish())

    def _count(self, items: Iterable[Item]) -> None:
        over = threading.Event()
        self._stack.callback(over.set)

        def count() -> None:
            with suppress(Error, OSError):  # the job meets the same fault, and reports it
                self._observer.total(sum(1 for _ in takewhile(lambda _: not over.is_set(), items)))

        threading.Thread(target=count, name="gpucodec-count", daemon=True).start()

    def _batches(
        self, items: Iterable[Item], least_files: int = 1, least_bytes: int = 0
    ) -> Iterator[tuple[list[Item], int]]:
        """Batches and their bytes. They start small, so that a few files are spread over the workers too."""
        batch: list[Item] = []
        size = 0
        for seen, item in enumerate(items):
            batch.append(item)
            size += item.span.size if item.span else 0
            wanted = min(_BATCH_FILES, least_files + seen // (2 * self._executor.width))
            if len(batch) >= wanted or size >= max(self._executor.batch_bytes, least_bytes):
                yield batch, size
                batch, size = [], 0
        if batch:
            yield batch, size

    def _outcomes(
        self, operation: Operation[Any, Any], batches: Iterable[tuple[list[Item], int]]
    ) -> Iterator[Outcome]:
        executor = self._executor
        window: deque[_Submitted] = deque()
        in_flight = 0
        for number, (batch, size) in enumerate(batches):
            while window and (
                len(window) >= 3 * executor.width
                or in_flight + size > executor.bytes_in_flight
                or window[0].future.done()
            ):
                in_flight -= window[0].size
                yield from self._results(window.popleft())
            window.append(_Submitted(batch, size, executor.run(operation, batch, number)))
            in_flight += size
        while window:
            yield from self._results(window.popleft())

    def _results(self, batch: _Submitted) -> Iterator[Outcome]:
        try:
            outcomes: list[Outcome] = self._executor.result(batch.future)
        except WorkersDiedError as error:
            outcomes = [Outcome(item.name, "failed", str(error)) for item in batch.items]
        self._observer.advance(len(batch.items), batch.size)
        for outcome in outcomes:
            yield outcome
            if outcome.fatal:
                raise StoppedError(outcome.message)

    def _record(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            self.summary._add(outcome)
            if self._report:
                self._report.write(outcome.as_json() + "\n")
            self._observer.outcome(outcome)
            if outcome.advice and outcome.advice not in self._advice:
                self._advice.add(outcome.advice)
                self._observer.notice(outcome.advice)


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
