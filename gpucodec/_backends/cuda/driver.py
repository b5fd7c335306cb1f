"""Devices, CUDA streams, memory and launches, by way of CuPy."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from importlib import import_module
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import BackendError
from .modules import OPTIONS, KernelModule
from .pinned import PinnedPool

INSTALL = "pip install 'gpucodec[cuda13]', or 'gpucodec[cuda12]' if nvidia-smi shows CUDA 12"
_LEAST_CUPY = 14
_INSUFFICIENT_DRIVER, _NO_DEVICE = 35, 100
"""Values of cudaError_t."""
_ALIGNMENT = 16
_LEAST_ROUNDED_BYTES = 1 << 20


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


def _has_context(cuda: Any) -> bool:
    """Whether this thread has used any device."""
    try:
        return bool(cuda.driver.ctxGetCurrent())
    except RuntimeError:  # the driver has not been initialised
        return False


def wait_for(event: Any) -> None:
    """Sleeps until an event of `WorkStream.mark` is reached."""
    if not event.done:
        event.synchronize()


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
        self.pinned = _pinned_pool(cupy)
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
            before = cuda.runtime.getDevice()
            # Setting a device opens a context there. A thread that has none is on device 0 only by default.
            go_back = before != self.index and (before != 0 or _has_context(cuda))
            if before != self.index:
                cuda.runtime.setDevice(self.index)
            try:
                yield
            finally:
                if go_back:
                    cuda.runtime.setDevice(before)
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

    def seconds(self, stage: Stage) -> float:
        return float(self.cupy.cuda.runtime.eventElapsedTime(stage.start.ptr, stage.end.ptr)) / 1000


@cache
def _compiled(cupy: Any, module: KernelModule) -> Any:
    """CuPy compiles it for each device on which a function is asked for, and keeps the result on disk."""
    return cupy.RawModule(code=module.source, options=OPTIONS)


_pinned_pool = cache(PinnedPool)
"""Every device can use the same pinned memory."""


@cache
def gpu_at(cupy: Any, index: int) -> Gpu:
    return Gpu(cupy, index)


def _size_class(size: int) -> int:
    """Up to an eighth more, so that a batch a little larger than the last does not make CuPy's pool grow."""
    return size if size < _LEAST_ROUNDED_BYTES else size + -size % (1 << size.bit_length() - 4)


class WorkStream:
    """Queues work on a CUDA stream, which must be the current one, and holds the memory that the work uses.

    No method but `wait` and `release` waits for the device.
    """

    def __init__(self, gpu: Gpu, stream: Any) -> None:
        self.gpu, self._cuda, self._stream = gpu, gpu.cupy.cuda, stream
        self._held: list[Any] = []

    def with_own_memory(self) -> "WorkStream":
        """Another on the same CUDA stream, whose memory can be given back sooner."""
        return WorkStream(self.gpu, self._stream)

    def mark(self) -> Any:
        """An event after all the work so far. A wait for it sleeps, where one for a stream would spin."""
        return self._stream.record(self._cuda.Event(block=True, disable_timing=True))

    def wait(self) -> None:
        wait_for(self.mark())

    def free(self) -> None:
        """Gives the memory back. The work must have finished."""
        self._held.clear()

    def release(self) -> None:
        """Gives the memory back, once nothing can still be using it."""
        self.wait()
        self.free()

    def allocate(self, size: int) -> int:
        """The address of so many uninitialised bytes on the device."""
        memory = self._cuda.alloc(_size_class(size))
        self._held.append(memory)
        return int(memory.ptr)

    def pinned(self, size: int) -> NDArray[np.uint8]:
        """So many uninitialised bytes on the host, from which and to which a copy need not wait."""
        self._held.append(memory := self.gpu.pinned.take(size))
        return memory

    def clear(self, address: int, size: int) -> None:
        if size:
            self._cuda.runtime.memsetAsync(address, 0, size, self._stream.ptr)

    def zeros(self, size: int) -> int:
        self.clear(address := self.allocate(size), size)
        return address

    def send(self, pinned: NDArray[np.uint8], address: int) -> None:
        self._copy("upload", address, pinned.ctypes.data, len(pinned), self._cuda.runtime.memcpyHostToDevice)

    def upload(self, arrays: Sequence[NDArray[Any]]) -> list[int]:
        """Sends host arrays in one copy, each in C order. Gives their addresses."""
        *starts, size = accumulate((each.nbytes + -each.nbytes % _ALIGNMENT for each in arrays), initial=0)
        address, pinned = self.allocate(size), self.pinned(size)
        for array, start in zip(arrays, starts, strict=True):
            # As bytes, since NumPy would copy records a field at a time.
            pinned[start : start + array.nbytes] = array.ravel().view(np.uint8)
        self.send(pinned, address)
        return [address + start for start in starts]

    def download(self, address: int, size: int) -> NDArray[np.uint8]:
        """The bytes are there after `wait`, and last as long as the array."""
        pinned = self.pinned(size)
        self._copy("download", pinned.ctypes.data, address, size, self._cuda.runtime.memcpyDeviceToHost)
        return pinned

    def launch(self, module: KernelModule, name: str, blocks: int, *arguments: np.generic) -> None:
        """CuPy checks no argument, so each is a NumPy scalar of the parameter's own width."""
        if blocks:
            self._queue(name, self.gpu.kernel(module, name), (blocks,), (module.threads,), arguments)

    def _copy(self, name: str, target: int, source: int, size: int, kind: int) -> None:
        if size:
            self._queue(name, self._cuda.runtime.memcpyAsync, target, source, size, kind, self._stream.ptr)

    def _queue(self, name: str, call: Callable[..., None], *arguments: Any) -> None:
        stages = self.gpu.stages
        start = None if stages is None else self._stream.record()
        call(*arguments)
        if stages is not None:
            stages.append(Stage(name, start, self._stream.record()))
