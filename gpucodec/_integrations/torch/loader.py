"""The loader: batches made ahead of the training loop, on threads."""

import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import cycle, islice
from typing import Any

import torch
from threadpoolctl import ThreadpoolController

from ... import _backends
from ..._api import checks
from ..._api.options import parse_device
from ..._errors import ArgumentError, BackendError
from .batches import Batch, BatchMaker, hand_over
from .dataset import Dataset
from .order import Order
from .reading import Draw
from .settings import Budget, flag

_THREAD_NAME = "gpucodec-loader"


class Loader:
    """Yields (images, labels) from a `Dataset`. Each pass over it is the next epoch.

    Args:
        dataset: A `gpucodec.torch.Dataset`.
        batch_size: The samples in a batch, on this rank.
        shuffle: Take the samples in a new order in each epoch.
        seed: With the epoch, it decides the order and the crops. Give every rank the same.
        drop_last: Leave out a last batch that would be short.
        device: Where the batches are decoded and left: "cpu", "cuda" or "cuda:N".
        threads: Host threads to use. By default, one for each core.
        prefetch: The batches to keep ahead by.
        rank: This process's place among `world_size`. By default, both are `torch.distributed`'s.
        world_size: The processes that share each epoch.
        even: Give every rank as many batches, by repeating a few samples. False takes each exactly once.
    """

    def __init__(
        self,
        dataset: Dataset,
        batch_size: int = 1,
        *,
        shuffle: bool = False,
        seed: int = 0,
        drop_last: bool = False,
        device: str | torch.device = "cpu",
        threads: int | None = None,
        prefetch: int = 2,
        rank: int | None = None,
        world_size: int | None = None,
        even: bool = True,
    ) -> None:
        if not isinstance(dataset, Dataset) or dataset._customised():
            raise ArgumentError(
                f"Loader takes a gpucodec.torch.Dataset, not a {type(dataset).__name__}. "
                "Use torch.utils.data.DataLoader for any other, or for a subclass with its own __getitem__."
            )
        self.dataset = dataset
        self._order = Order(
            checks.integer("batch_size", batch_size, 1),
            flag("shuffle", shuffle),
            checks.integer("seed", seed, 0),
            flag("drop_last", drop_last),
            *_ranks(rank, world_size),
            flag("even", even),
        )
        self._threads = checks.thread_count(threads)
        self._prefetch = checks.integer("prefetch", prefetch, 1)
        self._streams = _streams(device, self._prefetch)
        self._epoch = 0

    def set_epoch(self, epoch: int) -> None:
        """Makes the next pass that of this epoch, to resume a run or to repeat one."""
        self._epoch = checks.integer("epoch", epoch, 0)

    def __len__(self) -> int:
        return -(-self._order.share(len(self.dataset)) // self._order.batch_size)

    def __iter__(self) -> Iterator[Batch]:
        indices, places = self._order.epoch(len(self.dataset), self._epoch)
        self._epoch += 1
        items, size = self.dataset._items[indices], self._order.batch_size
        parts = (slice(start, start + size) for start in range(0, len(items), size))
        draws = (list(map(Draw, items[part].tolist(), map(tuple, places[part].tolist()))) for part in parts)
        return self._run(draws, self.dataset._budget())

    def _run(self, batches: Iterator[list[Draw]], budget: Budget) -> Iterator[Batch]:
        """The threads last for one epoch, or until the caller lets go of it."""
        workers, leaders = (
            ThreadPoolExecutor(count, _THREAD_NAME, _work_alone, (_openmp(),))
            for count in (self._threads, self._prefetch)
        )
        # A rank that yields fewer batches than the others would leave them waiting for ever.
        never_empty = self._order.even and self._order.world_size > 1
        maker = BatchMaker(self.dataset, budget, workers, self._threads, never_empty)
        if self._streams:
            futures = (leaders.submit(maker.on_gpu, *task) for task in zip(batches, cycle(self._streams)))
        else:
            futures = (leaders.submit(maker.on_cpu, draws) for draws in batches)
        try:
            ahead: deque[Future[Batch | None]] = deque(islice(futures, self._prefetch))
            yielded = not ahead
            while ahead:
                batch = ahead.popleft().result()
                ahead.extend(islice(futures, 1))
                if batch is not None:
                    yielded = True
                    yield hand_over(batch, self._streams[0].device) if self._streams else batch
            if not yielded and self._order.share(len(self.dataset)) == len(self.dataset):
                raise self.dataset._nothing_readable()
        finally:
            # The garbage collector may end an abandoned epoch on one of its own threads, which cannot wait
            # for itself. They then end when the executors are collected.
            if not threading.current_thread().name.startswith(_THREAD_NAME):
                workers.shutdown(cancel_futures=True)
                leaders.shutdown(cancel_futures=True)


@cache
def _openmp() -> Any:
    """The runtimes in which the number of threads is each thread's own setting, which Microsoft's is not."""
    return ThreadpoolController().select(prefix=["libgomp", "libiomp", "libomp"])


def _work_alone(openmp: Any) -> None:
    """Keeps a loader's thread from starting an OpenMP team, which would spin on the cores that decode.

    `torch.set_num_threads` would reach the caller's later threads too.
    """
    torch.get_num_threads()  # PyTorch sets a thread's number at its first use, so that comes first
    openmp.limit(limits=1)


def _ranks(rank: int | None, world_size: int | None) -> tuple[int, int]:
    if rank is None and world_size is None:
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            return torch.distributed.get_rank(), torch.distributed.get_world_size()
        return 0, 1
    if rank is None or world_size is None:
        raise ArgumentError("give both rank and world_size, or neither")
    rank, world_size = checks.integer("rank", rank, 0), checks.integer("world_size", world_size, 1)
    if rank >= world_size:
        raise ArgumentError(f"rank must be below world_size={world_size}, not {rank}")
    return rank, world_size


def _streams(device: Any, count: int) -> list[torch.cuda.Stream]:
    """The CPU has none. They last as long as the loader, since PyTorch caches memory for each stream."""
    name = parse_device(device)
    if name == "cpu":
        return []
    if not torch.cuda.is_available():
        raise BackendError(f"device={name!r} needs a GPU, and PyTorch {torch.__version__} finds none")
    name = f"cuda:{torch.cuda.current_device()}" if name == "cuda" else name
    _backends.select("cuda", device=name)  # a missing CuPy or device shows here, not in an epoch
    return [torch.cuda.Stream(name) for _ in range(count)]  # type: ignore[no-untyped-call]
