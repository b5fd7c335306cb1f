"""PyTorch and Zarr on the emulated GPU.

Zarr's own GPU buffers run on the emulator's arrays. The CPU build of PyTorch has no device, so its CUDA
streams are the emulator's, and a tensor imported from the device is a copy on the host.
"""

import threading
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import torch
import zarr.core.buffer.gpu
from torch.utils import dlpack

from .emulator import emulated_gpu


def _zarr_patches(cupy):
    def fill(array, value):
        array[...] = value

    def all_equal(buffer, other):
        return zarr.core.buffer.cpu.NDBuffer(buffer.as_numpy_array()).all_equal(other)

    functions = SimpleNamespace(
        array=lambda values, dtype: cupy.asarray(np.array(values, dtype)),
        asanyarray=cupy.asarray,
        asarray=cupy.asarray,
        asnumpy=lambda array: array.get(),
        concatenate=cupy.concatenate,
        empty=lambda shape, dtype, order: cupy.empty(shape, dtype),
        frombuffer=lambda data, dtype: cupy.asarray(np.frombuffer(data, dtype)),
    )
    yield patch.object(zarr.core.buffer.gpu, "cp", functions)
    yield patch.object(zarr.core.buffer.gpu.NDBuffer, "all_equal", all_equal)
    yield patch.multiple(
        cupy.ndarray,
        create=True,
        fill=fill,
        ravel=lambda array: array.reshape(-1),
        view=lambda array, dtype, view=cupy.ndarray.view: view(array, dtype),
    )


def _torch_patches(cupy, log):
    current, from_dlpack = threading.local(), dlpack.from_dlpack

    class Stream:
        def __init__(self, device):
            with cupy.cuda.Device(torch.device(device).index) as chosen:
                self._stream = cupy.cuda.Stream(non_blocking=True)
            self.device, self.device_index = torch.device("cuda", chosen.id), chosen.id
            self.cuda_stream = self._stream.ptr

        def synchronize(self):
            self._stream.synchronize()
            log.append(("synchronize", self))

    @contextmanager
    def stream(chosen):
        current.stream = chosen
        try:
            yield
        finally:
            del current.stream

    def imported(array):
        if not isinstance(array, cupy.ndarray):
            return from_dlpack(array)
        log.append(("import", getattr(current, "stream", None)))
        return torch.from_numpy(array.get())

    yield patch.multiple(
        torch.cuda,
        Stream=Stream,
        stream=stream,
        is_available=lambda: True,
        current_device=cupy.cuda.runtime.getDevice,
        device=lambda device: cupy.cuda.Device(device.index),
        current_stream=lambda device=None: getattr(current, "stream", "default"),
    )
    yield patch.object(torch.Tensor, "record_stream", lambda tensor, user: log.append(("record", user)))
    yield patch.object(dlpack, "from_dlpack", imported)
    yield patch.object(torch, "from_dlpack", imported)


@contextmanager
def emulated_libraries(devices=1):
    """Gives the emulation, and a log of (what was asked of PyTorch, on which stream)."""
    log = []
    with emulated_gpu(devices) as gpu, ExitStack() as patches:
        patches.enter_context(zarr.config.set({key: zarr.config.get(key) for key in ("buffer", "ndbuffer")}))
        for each in (*_zarr_patches(gpu.cupy), *_torch_patches(gpu.cupy, log)):
            patches.enter_context(each)
        yield gpu, log
