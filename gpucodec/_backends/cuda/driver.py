"""Devices, streams, memory and launches. With arrays.py, this is all that the back end asks of CuPy."""

import os
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import BackendError
from . import staging
from .modules import OPTIONS, KernelModule

INSTALL = "pip install 'gpucodec[cuda13]', or 'gpucodec[cuda12]' if nvidia-smi shows CUDA 12"
_LEAST_CUPY = 14
_OUT_OF_MEMORY, _INSUFFICIENT_DRIVER, _NO_DEVICE = 2, 35, 100
"""Values of cudaError_t."""
_ALIGNMENT = 16


def load() -> Any:
    """CuPy. Importing it does not start CUDA."""
    try:
        # It warns of a missing toolkit, which is reported when it matters.
        with nullcontext() if "cupy" in sys.modules else warnings.catch_warnings(action="ignore"):
            cupy = import_module("cupy")
    except Exception as error:  # a broken install must not stop work on the CPU
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise BackendError(f"CuPy is not installed. To use a GPU, run {INSTALL}.") from None
        raise BackendError(f"CuPy does not load ({brief(error)}). Run {INSTALL}.") from error
    if int(cupy.__version__.split(".")[0]) < _LEAST_CUPY:
        raise BackendError(
            f"CuPy is {cupy.__version__}, but {_LEAST_CUPY} or later is needed. Run {INSTALL}."
        )
    return cupy


def brief(error: BaseException) -> str:
    """A foreign error's message on one line."""
    return " ".join(str(error).split())[:400] or type(error).__name__


def version_name(number: int) -> str:
    return f"{number // 1000}.{number % 1000 // 10}"


def count_devices(cupy: Any) -> int:
    """At least one, or an error that says why there is none."""
    runtime = cupy.cuda.runtime
    try:
        count, status = int(runtime.getDeviceCount()), _NO_DEVICE
    except RuntimeError as error:
        count, status = 0, getattr(error, "status", 0)
        if status not in (_INSUFFICIENT_DRIVER, _NO_DEVICE):
            raise BackendError(
                f"CUDA does not start ({brief(error)}). If this process was forked from one that uses CUDA, "
                "start it with 'spawn'. Otherwise check that nvidia-smi works."
            ) from error
    if count:
        return count
    if status == _NO_DEVICE:
        raise BackendError("CUDA sees no GPU. Check nvidia-smi and CUDA_VISIBLE_DEVICES.")
    if not (driver := runtime.driverGetVersion()):
        raise BackendError("no NVIDIA driver was found. Install one, or use the CPU.")
    raise BackendError(
        f"the NVIDIA driver supports CUDA {version_name(driver)}, which is too old for this CuPy. Update the "
        "driver, or uninstall CuPy and run pip install 'gpucodec[cuda12]'."
    )


class Stage(NamedTuple):
    """A launch or a copy, between two events."""

    name: str
    start: Any
    end: Any


class Gpu:
    """One device, with what lasts between calls. Its methods need it to be the current device."""

    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy, self.index = cupy, index
        self.process = os.getpid()
        self.stages: list[Stage] | None = None
        """Set to a list to have every launch and copy timed."""
        self._kernels: dict[tuple[KernelModule, str], Any] = {}
        self.checked: set[KernelModule] = set()
        """The modules that have passed their check here."""
        self.fault: str | None = None
        """What a check found wrong. The device is then not used again."""
        self._checking: set[KernelModule] = set()
        self._preparing = threading.RLock()
        self._idle_streams: list[Any] = []
        try:
            properties = cupy.cuda.runtime.getDeviceProperties(index)
        except cupy.cuda.runtime.CUDARuntimeError as error:
            raise BackendError(f"cuda:{index} does not answer: {brief(error)}. Check nvidia-smi.") from error
        self.name: str = properties["name"].decode(errors="replace")
        self.memory: int = properties["totalGlobalMem"]
        self.capability = f"{properties['major']}.{properties['minor']}"

    def __str__(self) -> str:
        return f"cuda:{self.index} ({self.name})"

    @contextmanager
    def current(self) -> Iterator[None]:
        """Makes this the thread's device, and CUDA's errors ours."""
        cuda = self.cupy.cuda
        if os.getpid() != self.process:
            raise BackendError(
                "CUDA was started before this process was forked, so it cannot be used here. "
                "Start workers with 'spawn', or decode on the CPU in them."
            )
        try:
            with cuda.Device(self.index):
                yield
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            raise BackendError(f"{self} failed: {brief(error)}. Run `gpucodec doctor`.") from error

    @contextmanager
    def using(self, stream: Any) -> Iterator[None]:
        """Makes a stream current. CuPy's own `with` would undo a caller's `stream.use()` as it ends."""
        before = self.cupy.cuda.get_current_stream()
        stream.use()
        try:
            yield
        finally:
            before.use()

    def check(self, module: KernelModule) -> None:
        """Compares the module's results with the CPU's, once, before it is trusted with anyone's data."""
        from . import run_check

        with self._preparing:
            if self.fault is None and module not in self.checked | self._checking:
                self._checking.add(module)  # the check launches the module's kernels itself
                try:
                    self.fault = run_check(self, module) or self.fault
                finally:
                    self._checking.remove(module)
                if self.fault is None:
                    self.checked.add(module)
        self.refuse_if_faulty()

    def refuse_if_faulty(self) -> None:
        if self.fault is not None:
            raise BackendError(
                f"{self} failed its check, and will not be used: {self.fault}. "
                "Please report the output of `gpucodec doctor`."
            )

    def kernel(self, module: KernelModule, name: str) -> Any:
        """One of the module's kernels, compiled and checked."""
        if module not in self.checked:
            self.check(module)
        if (module, name) not in self._kernels:
            with self._preparing:
                try:
                    kernel = _compiled(self.cupy, module).get_function(name)
                except Exception as error:  # a missing NVRTC has no one type of error
                    raise BackendError(
                        f"the kernels do not compile for {self}: {brief(error)}. Run {INSTALL}."
                    ) from error
                self._kernels[module, name] = kernel
        return self._kernels[module, name]

    @contextmanager
    def work_stream(self, threads: int) -> Iterator["WorkStream"]:
        """A stream for this caller alone, which starts after the work that is on the current stream.

        Streams are kept, because CuPy's pool reuses memory only on the stream that it was made for.
        """
        cuda = self.cupy.cuda
        try:
            stream = self._idle_streams.pop()
        except IndexError:
            stream = cuda.Stream(non_blocking=True)
        stream.wait_event(cuda.get_current_stream().record(cuda.Event(disable_timing=True)))
        lane = WorkStream(self, stream, threads)
        try:
            yield lane
        finally:
            lane.release()
            self._idle_streams.append(stream)

    def seconds(self, stage: Stage) -> float:
        return float(self.cupy.cuda.get_elapsed_time(stage.start, stage.end)) / 1000


@cache
def _compiled(cupy: Any, module: KernelModule) -> Any:
    """CuPy compiles it for each device on which a function is asked for, and keeps the result on disk."""
    return cupy.RawModule(code=module.source, options=OPTIONS)


@cache
def gpu_at(cupy: Any, index: int) -> Gpu:
    return Gpu(cupy, index)


def aligned(size: int) -> int:
    return size + -size % _ALIGNMENT


class WorkStream:
    """A stream and the memory that its work uses. No method but `wait` and `release` waits for the device."""

    def __init__(self, gpu: Gpu, stream: Any, threads: int) -> None:
        self._gpu, self._cuda, self._stream, self._threads = gpu, gpu.cupy.cuda, stream, threads
        self._held: list[Any] = []

    def wait(self) -> None:
        self._stream.synchronize()

    def release(self) -> None:
        """Gives the memory back, once nothing can still be using it."""
        self.wait()
        self._held.clear()

    def allocate(self, size: int) -> int:
        with self._gpu.using(self._stream):
            memory = self._cuda.alloc(max(size, 1))
        self._held.append(memory)
        return int(memory.ptr)

    def zeros(self, size: int) -> int:
        address = self.allocate(size)
        self._cuda.runtime.memsetAsync(address, 0, size, self._stream.ptr)
        return address

    def upload(self, arrays: Sequence[NDArray[Any]]) -> list[int]:
        """Sends host arrays in one copy, each in C order. Gives their addresses."""
        starts = np.cumsum([0, *(aligned(array.nbytes) for array in arrays)]).tolist()
        size = starts.pop()
        address, pinned = self.allocate(size), self._pinned(size)
        # As bytes, since NumPy would copy records a field at a time.
        plain = [array.view(np.uint8) if array.dtype.names else array for array in arrays]
        pairs = [
            (staging.like(array, pinned, start), array) for array, start in zip(plain, starts, strict=True)
        ]
        staging.copy_all(pairs, self._threads)
        self._copy("upload", address, pinned.ctypes.data, size, self._cuda.runtime.memcpyHostToDevice)
        return [address + start for start in starts]

    def download(self, address: int, size: int) -> NDArray[np.uint8]:
        """The bytes are there after `wait`. They outlive the lane."""
        pinned = self._pinned(size)
        self._copy("download", pinned.ctypes.data, address, size, self._cuda.runtime.memcpyDeviceToHost)
        return pinned

    def launch(self, module: KernelModule, name: str, blocks: int, *arguments: np.generic) -> None:
        """CuPy checks no argument, so each is a NumPy scalar of the parameter's own width."""
        if blocks:
            kernel = self._gpu.kernel(module, name)
            with self._gpu.using(self._stream), self._timed(name):
                kernel((blocks,), (module.threads,), arguments)

    def _pinned(self, size: int) -> NDArray[np.uint8]:
        try:
            memory = self._cuda.alloc_pinned_memory(max(size, 1))
        except self._cuda.runtime.CUDARuntimeError as error:
            if error.status == _OUT_OF_MEMORY:
                raise MemoryError(f"could not pin {size:,} bytes of host memory") from error
            raise
        self._held.append(memory)
        return np.frombuffer(memory, np.uint8, max(size, 1))[:size]

    def _copy(self, name: str, target: int, source: int, size: int, kind: int) -> None:
        if size:
            with self._timed(name):
                self._cuda.runtime.memcpyAsync(target, source, size, kind, self._stream.ptr)

    @contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        stages = self._gpu.stages
        start = None if stages is None else self._stream.record()
        yield
        if stages is not None:
            stages.append(Stage(name, start, self._stream.record()))
