"""The CUDA back end. Every stage but the MSPECK traversal runs on the device.

Importing this package neither imports CuPy nor starts CUDA.
"""

from ..._coders.base import Coder
from ..._errors import ArgumentError, BackendError
from ..base import Backend, on_gpu
from . import arrays, driver
from .backend import CudaBackend
from .driver import Gpu
from .layer_kernels import MAPS
from .modules import KernelModule

__all__ = ["open_backend", "survey"]


def run_check(gpu: Gpu, module: KernelModule) -> str | None:
    """How the module's results on the device differ from the CPU's, if they do."""
    from .. import host_coder, host_name, select

    device = CudaBackend(gpu, host_coder(), resident=True)
    with device.active():
        return module.check(device, select(host_name()))


def _checked(gpu: Gpu) -> Gpu:
    with gpu.current():
        gpu.check(MAPS)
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
    gpu = driver.gpu_at(cupy, index)
    gpu.refuse_if_faulty()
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
            working.append(_checked(driver.gpu_at(cupy, index)))
        except BackendError as error:
            problems.append(str(error))
    return working, problems
