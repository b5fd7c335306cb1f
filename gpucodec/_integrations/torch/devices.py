"""Where a batch is made: in the calling thread, on a loader's threads, or on a GPU."""

import math
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

from ... import _backends
from ..._backends.base import Array

_T = TypeVar("_T")

_MOST_ROWS = 32
"""The samples that a thread takes at a time: enough to share a call's cost, and soon done."""
_LEAST_REUSED, _MOST_SPARE = 1 << 22, 4
"""The bytes from which a tensor's memory is used again, and how many such blocks may wait for that."""


class Device:
    """The CPU, with no thread but the caller's."""

    device = torch.device("cpu")

    def __init__(self, reading_threads: int = 1) -> None:
        self.reading_threads = reading_threads

    def active(self) -> AbstractContextManager[None]:
        """Surrounds the making of one batch, which is finished when this ends."""
        return nullcontext()

    def spread(self, work: Callable[[slice], _T], rows: int) -> list[_T]:
        """Calls `work` on slices that together cover the rows of a batch."""
        return [work(slice(0, rows))]

    def empty(self, shape: tuple[int, ...], dtype: torch.dtype) -> torch.Tensor:
        """NumPy asks for huge pages, which spare a batch thousands of page faults. PyTorch does not."""
        return torch.from_numpy(np.empty(shape, f"i{dtype.itemsize}")).view(dtype)

    def array(self, tensor: torch.Tensor) -> Array:
        """The tensor's memory, as the decoder takes it."""
        return tensor.numpy()

    def decoder_options(self) -> dict[str, Any]:
        return {"threads": 1}


class ThreadedCpu(Device):
    """The CPU, with a pool of threads that all the batches in the making share."""

    def __init__(self, reading_threads: int, workers: ThreadPoolExecutor, threads: int) -> None:
        super().__init__(reading_threads)
        self._workers, self._threads = workers, threads
        self._spare: deque[NDArray[Any]] = deque(maxlen=_MOST_SPARE)

    def spread(self, work: Callable[[slice], _T], rows: int) -> list[_T]:
        size = min(_MOST_ROWS, -(-rows // self._threads))
        return list(self._workers.map(work, [slice(at, min(at + size, rows)) for at in range(0, rows, size)]))

    def empty(self, shape: tuple[int, ...], dtype: torch.dtype) -> torch.Tensor:
        """Takes the memory of a batch that nobody holds any more. The system would clear new pages first."""
        size = math.prod(shape) * dtype.itemsize
        if size < _LEAST_REUSED:
            return super().empty(shape, dtype)
        block = self._block(size)
        lent = block.view()  # only the tensor's storage refers to this, and all of its views share that
        weakref.finalize(lent, self._spare.append, block).atexit = False
        return torch.from_numpy(lent).view(dtype).view(shape)

    def _block(self, size: int) -> NDArray[Any]:
        with suppress(IndexError):  # another thread took the last one
            for _ in range(len(self._spare)):
                if len(block := self._spare.popleft()) == size:
                    return block
                self._spare.append(block)
        return np.empty(size, np.uint8)


class GpuStream(Device):
    """One CUDA stream beside the training loop's. A batch goes to the decoder in one call.

    PyTorch allocates the batch on that stream and the decoder fills it there, so that no other stream is
    ever waited for.
    """

    def __init__(self, reading_threads: int, stream: torch.cuda.Stream, threads: int) -> None:
        super().__init__(reading_threads)
        self.device, self._stream, self._threads = stream.device, stream, threads
        self._backend = _backends.select("cuda", device=str(stream.device), stream=stream)

    @contextmanager
    def active(self) -> Iterator[None]:
        with torch.cuda.device(self.device), torch.cuda.stream(self._stream), self._backend.active():
            yield

    def empty(self, shape: tuple[int, ...], dtype: torch.dtype) -> torch.Tensor:
        return torch.empty(shape, dtype=dtype, device=self.device)

    def array(self, tensor: torch.Tensor) -> Array:
        return self._backend.as_output(tensor)

    def decoder_options(self) -> dict[str, Any]:
        return {"threads": self._threads, "stream": self._stream}
