"""What the interface sees of one call's device and stream."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType

import numpy as np

from ..._coders.base import Coder, Payload
from ..._errors import ArgumentError, Error
from .. import host_name, select
from ..base import Array, Backend, DecodeJob, EncodeJob, on_gpu
from ..resizing import ResizeJob
from . import arrays, decoding, encoding, resize
from .driver import Gpu, WorkStream


class CudaBackend(Backend):
    name = "cuda"
    batched = True

    def __init__(self, gpu: Gpu, coder: Coder, resident: bool, stream: object = None) -> None:
        """`resident` says whether the call's arrays are on the device, or pass through it from the host."""
        self.gpu, self._coder, self._resident = gpu, coder, resident
        with gpu.current():
            self._stream = arrays.as_stream(gpu, stream)
        self.work = WorkStream(gpu, self._stream, threads=1)
        """Queues work on the call's own CUDA stream. Its memory lasts until `active` ends."""

    @contextmanager
    def active(self) -> Iterator[None]:
        """Ends with a wait, so that the caller may use or free its arrays on any stream of any library."""
        with self.gpu.current(), self.gpu.using(self._stream):
            try:
                yield
            finally:
                self.work.release()

    def encode(self, jobs: Sequence[EncodeJob], threads: int) -> list[Payload]:
        return encoding.encode(self.gpu, self._coder, jobs, threads)

    def decode(self, jobs: Sequence[DecodeJob], threads: int) -> list[Error | None]:
        return decoding.decode(self.gpu, self._coder, jobs, threads)

    def resize(self, jobs: Sequence[ResizeJob], threads: int) -> None:
        if not self._resident:
            return select(host_name()).resize(jobs, threads)
        resize.resize(self.work, jobs)

    def namespace(self, array: Array) -> ModuleType:
        module: ModuleType = np if isinstance(array, np.ndarray) else self.gpu.cupy
        return module

    def empty(self, shape: tuple[int, ...], dtype: str) -> Array:
        return (self.gpu.cupy if self._resident else np).empty(shape, dtype)

    def as_input(self, value: object) -> Array:
        if on_gpu(value):
            return arrays.shared(self.gpu, value, "the array")
        array = super().as_input(value)
        return (
            self.gpu.cupy.asarray(array) if self._resident and array.dtype.char in "?bBhHiIlLqQefd" else array
        )

    def as_output(self, out: object) -> Array:
        if not on_gpu(out):
            return super().as_output(out)
        if not isinstance(out, self.gpu.cupy.ndarray) and arrays.is_read_only(out):
            raise ArgumentError("out is read-only")
        return arrays.shared(self.gpu, out, "out")
