"""The loader: batches made ahead of the training loop, on threads."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import cycle, islice
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController
from torch.utils.data import Subset

from ... import _backends
from ..._api import checks
from ..._api.options import parse_device
from ..._errors import ArgumentError, BackendError
from .batches import Finisher
from .collating import tensors_in
from .dataset import Dataset
from .devices import Device, GpuStream, ThreadedCpu
from .order import Draws, Order, checked_indices
from .settings import Budget, flag
from .source import SampleSource, nothing_readable

_THREAD_NAME = "gpucodec-loader"
_REQUESTS = 16
"""The least number of requests to a remote store that a batch makes at once. They wait, and need no core."""


class Loader:
    """Yields a `Dataset`'s samples in batches. Each pass over it is the next epoch.

    A batch has the form of a sample: (images, labels), or a dict if the dataset has fields. Tensors and
    numbers are stacked, and bytes and strings are listed.

    Args:
        dataset: A `gpucodec.torch.Dataset`, or a `Subset` of one, such as `random_split` gives.
        batch_size: The samples in a batch, on this rank.
        shuffle: Take the samples in a new order in each epoch.
        sampler: Gives the indices that this process takes in each epoch, as for a `DataLoader`.
        seed: With the epoch, it decides the order, the crops and the flips. Give every rank the same.
        drop_last: Leave out a last batch that would be short.
        device: Where the batches are decoded and left: "cpu", "cuda" or "cuda:N".
        threads: Host threads to use. By default, one for each core.
        prefetch: The batches to keep ahead by.
        rank: This process's place among `world_size`. By default, both are `torch.distributed`'s.
        world_size: The processes that share each epoch.
        even: Give every rank as many batches, by repeating a few samples. False takes each exactly once.

    Raises:
        ArgumentError: An option is wrong. A pass raises it if the samples of a batch differ in shape, and
            raises the error of a file that cannot be read when that file's batch is due.
        BackendError: `device` is a GPU that cannot be used.

    Example:
        >>> for images, labels in Loader(Dataset("packed", crop=224), batch_size=64, shuffle=True):
        ...     loss = criterion(model(images / 255), labels)
    """

    def __init__(
        self,
        dataset: Dataset | Subset[Any],
        batch_size: int = 1,
        *,
        shuffle: bool = False,
        sampler: Iterable[int] | None = None,
        seed: int = 0,
        drop_last: bool = False,
        device: str | torch.device = "cpu",
        threads: int | None = None,
        prefetch: int = 2,
        rank: int | None = None,
        world_size: int | None = None,
        even: bool = True,
    ) -> None:
        _unwrapped(dataset)
        if sampler is not None:
            if not isinstance(sampler, Iterable):
                raise ArgumentError(
                    f"sampler must give indices, as PyTorch's samplers do, not be {sampler!r}"
                )
            if shuffle or world_size not in (None, 1):
                other = "shuffle" if shuffle else "rank and world_size"
                raise ArgumentError(f"a sampler decides what this process takes and when. Leave out {other}.")
        self.dataset = dataset
        self._order = Order(
            checks.integer("batch_size", batch_size, 1),
            flag("shuffle", shuffle),
            sampler,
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
        """Makes the next pass that of this epoch, to resume a run or to repeat one. Tells the sampler too."""
        self._epoch = checks.integer("epoch", epoch, 0)
        if hasattr(self._order.sampler, "set_epoch"):
            self._order.sampler.set_epoch(self._epoch)

    def __len__(self) -> int:
        return -(-self._order.share(len(self.dataset)) // self._order.batch_size)

    def __iter__(self) -> Iterator[Any]:
        dataset, among = _unwrapped(self.dataset)
        drawn = self._order.batches(len(among), self._epoch)
        self._epoch += 1
        batches = (Draws(among[indices], places) for indices, places in drawn)
        return self._run(dataset._source, among, batches, dataset._budget(), dataset._finisher())

    def _run(
        self,
        source: SampleSource,
        among: NDArray[Any],
        batches: Iterator[Draws],
        budget: Budget,
        finisher: Finisher,
    ) -> Iterator[Any]:
        """One epoch. Its threads last until it ends, or until the caller lets go of it.

        Each batch in the making has a leader, a thread that reads its files and plans its crops. The workers
        decode and transform.
        """
        # A rank that yields fewer batches than the others would leave them waiting for ever.
        never_empty = self._order.even and self._order.world_size > 1

        def make(draws: Draws, device: Device) -> Any:
            with device.active():
                if never_empty:
                    return finisher.batch(source.load_some(draws, budget, device, among), device)
                loaded = source.load(draws, budget, device)
                return finisher.batch(loaded, device) if loaded.indices else None

        workers, leaders = (
            ThreadPoolExecutor(count, _THREAD_NAME, _work_alone, (_openmp(),))
            for count in (self._threads, self._prefetch)
        )
        reading = max(self._threads, _REQUESTS) if source.files.is_remote else self._threads
        devices: list[Device] = [GpuStream(reading, stream, self._threads) for stream in self._streams]
        devices = devices or [ThreadedCpu(reading, workers, self._threads)]
        futures = (leaders.submit(make, *task) for task in zip(batches, cycle(devices)))
        try:
            ahead: deque[Future[Any]] = deque(islice(futures, self._prefetch))
            yielded = not ahead
            while ahead:
                batch = ahead.popleft().result()
                ahead.extend(islice(futures, 1))
                if batch is not None:
                    yielded = True
                    yield self._handed_over(batch)
            if not yielded and self._order.sampler is None and self._order.share(len(among)) == len(among):
                raise nothing_readable(len(among))
        finally:
            # The garbage collector may end an abandoned epoch on one of its own threads, which cannot wait
            # for itself. They then end when the executors are collected.
            if not threading.current_thread().name.startswith(_THREAD_NAME):
                workers.shutdown(cancel_futures=True)
                leaders.shutdown(cancel_futures=True)

    def _handed_over(self, batch: Any) -> Any:
        """Keeps PyTorch from reusing a batch's memory while the calling thread's stream still reads it."""
        if self._streams:
            for tensor in tensors_in(batch):
                tensor.record_stream(torch.cuda.current_stream(self._streams[0].device))
        return batch


def _unwrapped(dataset: Any) -> tuple[Dataset, NDArray[Any]]:
    """The Dataset inside any Subsets, and the indices there of the samples that they hold."""
    if isinstance(dataset, Subset) and type(dataset).__getitem__ is Subset.__getitem__:
        inner, indices = _unwrapped(dataset.dataset)
        return inner, indices[checked_indices("the Subset", dataset.indices, len(indices))]
    if not isinstance(dataset, Dataset) or dataset._customised():
        raise ArgumentError(
            f"Loader takes a gpucodec.torch.Dataset or a Subset of one, not a {type(dataset).__name__}. "
            "Use torch.utils.data.DataLoader for any other, or for a subclass with its own __getitem__."
        )
    return dataset, np.arange(len(dataset))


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
