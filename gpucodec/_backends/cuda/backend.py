"""What the interface sees of one call's device and CUDA stream."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from ..._coders import native
from ..._coders.base import Payload, Precoded
from ..._errors import ArgumentError, Error
from ..._extension import extension
from ..base import Array, Backend, DecodeJob, EncodeJob, on_gpu
from ..resizing import TYPES, ResizeJob
from . import arrays, pipeline
from .driver import Gpu, WorkStream


class CudaBackend(Backend):
    """Does one call's work on one device. `host` is the back end for whatever is left to the CPU."""

    name = "cuda"
    batched = True

    def __init__(self, gpu: Gpu, host: Backend, resident: bool, stream: object = None) -> None:
        self.gpu, self.host = gpu, host
        self.resident = resident
        """Whether the call's arrays are on the device, or pass through it from the host."""
        self.array_type = host.array_type and (gpu.cupy.ndarray if resident else np.ndarray)
        with gpu.current():
            self._stream = arrays.as_stream(gpu, stream)
        self.work = WorkStream(gpu, self._stream)
        """Queues work on the call's CUDA stream. Its memory lasts until `active` ends."""

    @contextmanager
    def active(self) -> Iterator[None]:
        """Ends with a wait, so that the caller may use or free its arrays on any stream of any library."""
        with self.gpu.current(), self.gpu.using(self._stream):
            try:
                yield
            finally:
                self.work.release()
                self.gpu.pinned.trim()

    def run(self, jobs: Any, threads: int) -> None:
        """Does the extension's DeviceJobs, to their end."""
        pipeline.run(self.work, jobs, threads)

    def encode_files(self, batch: Any, threads: int) -> None:
        self.run(extension.DeviceJobs.encode_batch(batch, self.gpu.index if self.resident else None), threads)

    def decode_files(self, batch: Any, threads: int) -> None:
        self.run(extension.DeviceJobs.decode_batch(batch, not self.resident), threads)

    def encode(self, jobs: Sequence[EncodeJob], threads: int) -> list[Payload]:
        files = []
        for layers, entropy, byte_budget in jobs:
            parts = [x if isinstance(x, Precoded) else (native.native_layer(x[0]), x[1]) for x in layers]
            files.append((parts, native.ENTROPY[entropy], byte_budget))
        device_jobs = extension.DeviceJobs.encode_layers(files)
        self.run(device_jobs, threads)
        return list(device_jobs.take_payloads())

    def decode(self, jobs: Sequence[DecodeJob], threads: int) -> list[Error | None]:
        files = []
        for file, parts, outputs in jobs:
            stored = file.sealed, file.payload_length, file.substreams, native.ENTROPY[file.entropy]
            wanted = zip(parts, outputs, strict=True)
            files.append((stored, [(native.native_window(window), n, out) for (window, n), out in wanted]))
        device_jobs = extension.DeviceJobs.decode_layers(files)
        self.run(device_jobs, threads)
        errors: list[Error | None] = [None] * len(jobs)
        for number in device_jobs.damaged():
            try:  # the coder fails again, and says why
                native.decode_maps(jobs[number].file, jobs[number].parts, threads)
            except Error as error:
                errors[number] = error
        return errors

    def resize(self, jobs: Sequence[ResizeJob], threads: int) -> None:
        if not self.resident:
            return self.host.resize(jobs, threads)
        typed = [(job, TYPES.index(job.source.dtype.name)) for job in jobs]
        self.run(extension.device_resizes(typed), threads)

    def namespace(self, array: Array) -> ModuleType:
        module: ModuleType = np if isinstance(array, np.ndarray) else self.gpu.cupy
        return module

    def empty(self, shape: tuple[int, ...], dtype: str) -> Array:
        return (self.gpu.cupy if self.resident else np).empty(shape, dtype)

    def as_input(self, value: object) -> Array:
        if on_gpu(value):
            return arrays.shared(self.gpu, value, "the array")
        array = super().as_input(value)
        moves = self.resident and array.dtype.char in "?bBhHiIlLqQefd"
        return self.gpu.cupy.asarray(array) if moves else array

    def as_output(self, out: object) -> Array:
        if not on_gpu(out):
            return super().as_output(out)
        if not isinstance(out, self.gpu.cupy.ndarray) and arrays.is_read_only(out):
            raise ArgumentError("out is read-only")
        return arrays.shared(self.gpu, out, "out")
