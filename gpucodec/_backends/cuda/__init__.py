"""The CUDA back end. Every stage but the MSPECK traversal runs on the device.

Importing this package neither imports CuPy nor starts CUDA.
"""

import threading

from ..._coders.base import Coder
from ..._errors import ArgumentError, BackendError
from ..base import Backend, on_gpu
from . import arrays, driver, verify
from .backend import CudaBackend
from .driver import Gpu

__all__ = ["open_backend", "survey"]

_checking = threading.Lock()
_faults: dict[Gpu, str | None] = {}
"""What the check of each device found."""


def _checked(gpu: Gpu, coder: Coder, host: Backend) -> Gpu:
    """The first use of a device compares it with the CPU."""
    with gpu.current(), _checking:
        if gpu not in _faults:
            device = CudaBackend(gpu, coder, resident=False)
            differences = (verify.difference(device, host, transform) for transform in verify.QUICK)
            _faults[gpu] = next(filter(None, differences), None)
    if (fault := _faults[gpu]) is not None:
        raise BackendError(
            f"{gpu} failed its check, and will not be used: {fault}. "
            "Please report the output of `gpucodec doctor`."
        )
    return gpu


def open_backend(coder: Coder, host: Backend, data: object, device: str, stream: object) -> Backend:
    """On the device that holds `data`, or else the one named, or else the current one."""
    cupy = driver.load()
    count = driver.count_devices(cupy)
    named = int(device.partition(":")[2]) if ":" in device else None
    if named is not None and named >= count:
        raise BackendError(
            f"there is no {device}: CUDA sees {count} device{'s' * (count > 1)}, numbered from 0"
        )
    holder = arrays.device_of(cupy, data) if on_gpu(data) else None
    if data is not None and device != "cpu" and not on_gpu(data):
        raise ArgumentError(f"out is on the host, but device={device!r}. Leave one of them out.")
    if holder is not None and named not in (None, holder):
        raise ArgumentError(f"out is on cuda:{holder}, but device={device!r}. Leave one of them out.")
    index = next(index for index in (holder, named, cupy.cuda.runtime.getDevice()) if index is not None)
    gpu = _checked(driver.gpu_at(cupy, index), coder, host)
    return CudaBackend(gpu, coder, device != "cpu" or on_gpu(data), stream)


def survey(coder: Coder, host: Backend) -> tuple[list[Gpu], list[str]]:
    """The devices that work, and what is wrong with the rest."""
    working, problems = [], []
    try:
        cupy = driver.load()
        count = driver.count_devices(cupy)
    except BackendError as error:
        return [], [str(error)]
    for index in range(count):
        try:
            working.append(_checked(driver.gpu_at(cupy, index), coder, host))
        except BackendError as error:
            problems.append(str(error))
    return working, problems
