"""What all commands do with a batch of files: load each, process them together, store each."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..._api.info import StreamInfo
from ..._errors import Error, FormatError, LimitError
from ..commands import gpc_files
from ..outcomes import Outcome, Status, failure
from ..shards import format as shards
from ..storage import Span
from ..storage.destination import Destination, RefusedError
from ..storage.walk import Item
from .allocator import keeping_buffers
from .batch import BatchContext
from .workers import Workers

Loaded = TypeVar("Loaded")
Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class Operation(ABC, Generic[Loaded, Result]):
    """It pickles, to run on Dask."""

    max_samples: int
    single: bool
    """The source is one file."""

    @abstractmethod
    def load(self, item: Item, span: Span, batch: BatchContext) -> Loaded | Outcome: ...

    @abstractmethod
    def process(self, loaded: Sequence[Loaded], batch: BatchContext) -> Sequence[Result | Error]: ...

    @abstractmethod
    def store(self, item: Item, loaded: Loaded, result: Result, batch: BatchContext) -> Outcome: ...

    def close(self, outcomes: list[Outcome], batch: BatchContext) -> list[Outcome]:
        return outcomes

    def advice(self, outcome: Outcome) -> str | None:
        """What the user should hear, once, on account of this outcome."""
        return None

    def run(self, items: Sequence[Item], number: int, workers: Workers) -> list[Outcome]:
        """An outcome for each item in order, unless the job stops. No file's fault touches another."""
        batch = BatchContext(workers, self.max_samples, self.single)
        outcomes: dict[int, Outcome] = {}
        pending: dict[int, Loaded] = {}
        with workers.computing(), workers.device(number), keeping_buffers():
            try:
                for at, item in enumerate(items):
                    if workers.stop.is_set():
                        return []
                    loaded = self._load(item, batch)
                    if isinstance(loaded, Outcome):
                        outcomes[at] = loaded
                    else:
                        pending[at] = loaded
                    del loaded
                    if batch.weight >= workers.batch_bytes or at == len(items) - 1:
                        outcomes |= self._flush(items, pending, batch)
                        pending.clear()
                        batch.release()
            finally:
                batch.release()
            return self.close([outcomes[at] for at in range(len(items))], batch)

    def _load(self, item: Item, batch: BatchContext) -> Loaded | Outcome:
        if item.span is None:
            return Outcome(item.name, "failed", item.problem)
        try:
            return self.load(item, item.span, batch)
        except Exception as error:
            return failure(item.name, error)

    def _flush(
        self, items: Sequence[Item], pending: dict[int, Loaded], batch: BatchContext
    ) -> dict[int, Outcome]:
        if not pending:
            return {}
        try:
            results = self.process(list(pending.values()), batch)
        except Exception as error:
            if len(pending) == 1:
                return {at: failure(items[at].name, error) for at in pending}
            return {at: self._flush(items, {at: loaded}, batch)[at] for at, loaded in pending.items()}
        outcomes = {}
        for (at, loaded), result in zip(pending.items(), results, strict=True):
            try:
                if isinstance(result, Error):
                    raise result
                outcomes[at] = self.store(items[at], loaded, result, batch)
            except Exception as error:
                outcomes[at] = failure(items[at].name, error)
        return outcomes


@dataclass(frozen=True, kw_only=True)
class Writer(Operation[Loaded, Result]):
    destination: Destination
    copy_others: bool

    def other(self, item: Item, span: Span, batch: BatchContext) -> Outcome:
        if not self.copy_others:
            return Outcome(item.name, "skipped", bytes_in=span.size)
        with batch.workers.waiting():
            copied = self.destination.copy(item, span)
        return Outcome(item.name, "copied" if copied else "unchanged", "", item.name, span.size, span.size)


@dataclass(frozen=True, kw_only=True)
class GpcWriter(Writer[Loaded, Result]):
    """Writes .gpc streams, into a folder or shards."""

    @abstractmethod
    def output_name(self, item: Item) -> str: ...

    def present(self, item: Item, batch: BatchContext) -> bytes | None:
        with batch.workers.waiting():
            name = self.output_name(item)
            span = self.destination.present(item, name)
            if self.destination.sharded:
                if span:
                    raise RefusedError(
                        f"{span.place} is there outside the shards, and the two could come to differ; "
                        "give the shards a folder of their own"
                    )
                span = item.member
            return span.read() if span else None

    def replaceable(
        self, item: Item, present: bytes, stamp: gpc_files.Stamp | None, exact: bool
    ) -> StreamInfo | None:
        """Describe the stream in an output's place, or give None for a damaged one.

        Raises if it is not an earlier copy of the source that has this stamp, unless told to overwrite.
        `exact` says whether the new stream is.
        """
        name = self.output_name(item)
        try:
            stream = gpc_files.checked(present)
        except (FormatError, LimitError) as error:
            if not gpc_files.is_damaged(present, error):
                self.destination.require_overwrite(name, "exists, and gpucodec did not write it")
            return None
        theirs = gpc_files.Stamp.of_stream(stream)
        if theirs is None or stamp is None:
            self.destination.require_overwrite(name, "exists, and is not from an earlier run on this file")
        elif theirs.name != stamp.name and theirs.content != stamp.content:
            self.destination.require_overwrite(name, "is the copy of another file")
        elif stream.exact and not exact and theirs.content != stamp.content:
            self.destination.require_overwrite(
                name, "is the exact copy of other bytes, and the new one is lossy"
            )
        return stream

    def put(self, item: Item, data: bytes, status: Status, batch: BatchContext, **facts: Any) -> Outcome:
        name = self.output_name(item)
        outcome = Outcome(item.name, status, output=name, bytes_out=len(data), **facts)
        if status == "unchanged" and not item.repack:
            return outcome
        if not self.destination.sharded:
            with batch.workers.waiting():
                self.destination.write(name, [data], replace=status == "replaced")
            return outcome
        batch.spooled[item.name] = [shards.member_header(name, len(data)), data, shards.padding(len(data))]
        return outcome

    def close(self, outcomes: list[Outcome], batch: BatchContext) -> list[Outcome]:
        """Write the batch's tar members as one file, for the packer."""
        if not batch.spooled:
            return outcomes
        place, offset, pieces = self.destination.temporary(), 0, []
        for at, outcome in enumerate(outcomes):
            if member := batch.spooled.get(outcome.name):
                size = sum(map(len, member))
                outcomes[at] = outcome._replace(spooled=Span(place, size, offset))
                pieces += member
                offset += size
        try:
            with batch.workers.waiting():
                place.write(pieces, durable=False)
        except OSError as error:
            return [failure(outcome.name, error) if outcome.spooled else outcome for outcome in outcomes]
        return outcomes
