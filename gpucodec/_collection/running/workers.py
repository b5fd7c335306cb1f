"""The workers of one process: their share of the cores, of memory and of the GPUs."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from queue import SimpleQueue

from ... import _backends

LARGE = 32 << 20
"""Samples of more bytes than this are counted against the memory budget, and coded on all threads."""
_BUDGET = 1 << 30


class Workers:
    """There are more workers than cores: each gives its core up while it waits for storage."""

    def __init__(self, backend: str, threads: int, share_gpus: bool = False) -> None:
        """With `share_gpus`, batches take turns on all GPUs. Otherwise they stay on the current one."""
        self.backend = backend
        self.threads = threads
        self.stop = threading.Event()
        self._share_gpus = share_gpus
        self._cores: SimpleQueue[None] = SimpleQueue()
        for _ in range(threads):
            self._cores.put(None)
        self._memory = threading.Condition()
        self._reserved = 0

    @property
    def batch_bytes(self) -> int:
        """The samples to gather for one call: many for a GPU, and for a CPU what stays in its cache."""
        return LARGE if self.backend == "cuda" else 1 << 20

    def device(self, batch: int) -> AbstractContextManager[None]:
        return _backends.on_device(batch) if self._share_gpus else nullcontext()

    @contextmanager
    def computing(self) -> Iterator[None]:
        """Hold a core."""
        self._cores.get()
        try:
            yield
        finally:
            self._cores.put(None)

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Lend out the core that this thread holds."""
        self._cores.put(None)
        try:
            yield
        finally:
            self._cores.get()

    def reserve(self, size: int) -> None:
        """Wait until the budget has room, or nothing else is reserved."""
        with self.waiting(), self._memory:
            self._memory.wait_for(lambda: not self._reserved or self._reserved + size <= _BUDGET)
            self._reserved += size

    def release(self, size: int) -> None:
        with self._memory:
            self._reserved -= size
            self._memory.notify_all()
