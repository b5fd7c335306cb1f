"""The CUDA back end. Every stage but the MSPECK traversal runs on the device.

Importing this package neither imports CuPy nor starts CUDA. Nothing opens a device but work on that device.
"""

from ..._errors import ArgumentError, BackendError
from .. import host_name, select
from ..base import on_gpu
from . import arrays, driver
from .backend import CudaBackend
from .copying import CopyingBackend
from .driver import Gpu
from .layer_kernels import MAPS
from .modules import KernelModule

__all__ = ["CudaBackend", "backend_on", "open_backend", "run_check", "working_gpu"]


def backend_on(gpu: Gpu, resident: bool, stream: object = None) -> CudaBackend:
    """The back end for one call on this device."""
    host = select(host_name())
    return (CudaBackend if host.name == "native" else CopyingBackend)(gpu, host, resident, stream)


def open_backend(data: object, device: str, stream: object) -> CudaBackend:
    """The back end on the device that holds `data`, or else on the one named, or else on the current one."""
    cupy = driver.load()
    count = driver.count_devices(cupy)
    named = int(device.partition(":")[2]) if ":" in device else None
    if named is not None and named >= count:
        raise BackendError(
            f"there is no {device}: CUDA sees {count} device{'s' * (count > 1)}, numbered from 0"
        )
    data_on_gpu = on_gpu(data)
    holder = arrays.device_of(cupy, data) if data_on_gpu else None
    if data is not None and device != "cpu" and not data_on_gpu:
        raise ArgumentError(f"out is on the host, but device={device!r}. Leave one of them out.")
    if holder is not None and named not in (None, holder):
        raise ArgumentError(f"out is on cuda:{holder}, but device={device!r}. Leave one of them out.")
    index = next(index for index in (holder, named, cupy.cuda.runtime.getDevice()) if index is not None)
    gpu = driver.gpu_at(cupy, index)
    gpu.refuse_if_faulty()
    return backend_on(gpu, device != "cpu" or data_on_gpu, stream)


def run_check(gpu: Gpu, module: KernelModule) -> str | None:
    """How the module's results on the device differ from the CPU's, if they do."""
    device = backend_on(gpu, resident=True)
    with device.active():
        return module.check(device, device.host)


def working_gpu(index: int | None) -> Gpu:
    """That device, or the current one, once it has done a small job rightly. Opens no other."""
    cupy = driver.load()
    driver.count_devices(cupy)
    gpu = driver.gpu_at(cupy, cupy.cuda.runtime.getDevice() if index is None else index)
    with gpu.current():
        gpu.check(MAPS)
    return gpu
