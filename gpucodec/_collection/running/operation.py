"""What all commands do with a batch of files: load each, process them together, store each."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..._errors import Error
from ..outcomes import Outcome, failure
from ..storage import Span
from ..storage.walk import Item
from .allocator import keeping_buffers
from .batch import BatchContext
from .workers import Workers

Loaded = TypeVar("Loaded")
Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class Operation(ABC, Generic[Loaded, Result]):
    """What a command does with each file. It pickles, so that Dask's workers can run it."""

    max_samples: int
    single: bool
    """Whether the source is one file."""

    @abstractmethod
    def load(self, item: Item, span: Span, batch: BatchContext) -> Loaded | Outcome:
        """Read a file, or give its outcome if there is nothing more to do for it."""

    @abstractmethod
    def process(self, loaded: Sequence[Loaded], batch: BatchContext) -> Sequence[Result | Error]:
        """Run the codec on several files at once, which a GPU needs."""

    @abstractmethod
    def store(self, item: Item, loaded: Loaded, result: Result, batch: BatchContext) -> Outcome:
        """Write or judge one file's result."""

    def finish(self, outcomes: list[Outcome], batch: BatchContext) -> list[Outcome]:
        """Whatever is left to do once each file of a batch is stored."""
        return outcomes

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
                    if batch.loaded_bytes >= workers.batch_bytes or at == len(items) - 1:
                        outcomes |= self._flush(items, pending, batch)
                        pending.clear()
                        batch.release()
            finally:
                batch.release()
            return self.finish([outcomes[at] for at in range(len(items))], batch)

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
        """Process and store what is loaded. If that fails as a whole, each file is tried by itself."""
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
