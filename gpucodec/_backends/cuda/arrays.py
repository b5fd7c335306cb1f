"""Other libraries' arrays and streams, as CuPy's."""

import sys
from contextlib import nullcontext
from typing import Any, NamedTuple

from ..._errors import ArgumentError
from ..base import Array
from .driver import Gpu, brief

_REFUSALS = (AttributeError, BufferError, KeyError, RuntimeError, TypeError, ValueError)
"""What libraries raise for an array that they will not share."""
_LEGACY_STREAM, _PER_THREAD_STREAM = 1, 2
"""CUDA's handles of its two default streams."""


def device_of(cupy: Any, value: Any) -> int | None:
    """The device that holds an array. An empty one may be on none in particular."""
    if isinstance(value, cupy.ndarray):  # its __dlpack_device__ would open the thread's current device
        return int(value.device.id)
    if hasattr(value, "__dlpack_device__"):
        return int(value.__dlpack_device__()[1])
    address = value.__cuda_array_interface__["data"][0]
    return int(cupy.cuda.runtime.pointerGetAttributes(address).device) if address else None


class _Exporter(NamedTuple):
    """Asks another library for its array in the way that PyTorch needs, which suits the others too."""

    gpu: Gpu
    array: Any

    def __dlpack_device__(self) -> Any:
        return self.array.__dlpack_device__()

    def __dlpack__(self, *, stream: int, **options: Any) -> Any:
        cuda, torch = self.gpu.cupy.cuda, sys.modules.get("torch")
        # PyTorch keeps its own idea of the current device, and exports from no other.
        is_tensor = torch is not None and isinstance(self.array, torch.Tensor)
        with torch.cuda.device(self.gpu.index) if torch and is_tensor else nullcontext():
            if stream != _PER_THREAD_STREAM:
                return self.array.__dlpack__(stream=stream, **options)
            # It also refuses the per-thread stream, which therefore waits by way of the legacy one.
            capsule = self.array.__dlpack__(stream=_LEGACY_STREAM, **options)
        cuda.get_current_stream().wait_event(cuda.Stream.null.record(cuda.Event(disable_timing=True)))
        return capsule


def shared(gpu: Gpu, value: Any, role: str) -> Array:
    """A view of an array that is on a GPU. The current stream waits for whatever is still making it."""
    cupy = gpu.cupy
    if (index := device_of(cupy, value)) not in (gpu.index, None):
        raise ArgumentError(
            f"{role} is on cuda:{index}, but this call runs on cuda:{gpu.index}. Make a call for each."
        )
    try:
        if isinstance(value, cupy.ndarray):
            array = value
        else:
            array = (
                cupy.from_dlpack(_Exporter(gpu, value))
                if hasattr(value, "__dlpack__")
                else cupy.asarray(value)
            )
    except _REFUSALS as error:
        raise ArgumentError(f"cannot use {role}, a {type(value).__name__}: {brief(error)}") from error
    if any(step % array.dtype.itemsize for step in (array.data.ptr, *array.strides)):
        raise ArgumentError(f"{role} is not aligned to its item size")
    return array


def is_read_only(value: Any) -> bool:
    """Whether the array is read-only, as JAX's are. CuPy has no such flag, and would write to it."""
    try:
        return bool(value.__cuda_array_interface__["data"][1])
    except _REFUSALS:
        return False


class _Handle(NamedTuple):
    """A raw cudaStream_t, in the form that CuPy takes."""

    address: int

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self.address


def as_stream(gpu: Gpu, stream: Any) -> Any:
    """CuPy's form of a stream: its own, PyTorch's, any with `__cuda_stream__`, a handle, or the current."""
    cuda = gpu.cupy.cuda
    if stream is None:
        return cuda.get_current_stream()
    index = getattr(stream, "device_id", getattr(stream, "device_index", -1))
    if index not in (-1, gpu.index):
        raise ArgumentError(f"stream belongs to cuda:{index}, but this call runs on cuda:{gpu.index}")
    if isinstance(stream, cuda.Stream):
        return stream
    if not hasattr(stream, "__cuda_stream__"):
        address = getattr(stream, "cuda_stream", stream)
        if type(address) is not int or address < 0:
            raise ArgumentError(f"stream must be a CuPy or PyTorch stream or a cudaStream_t, not {stream!r}")
        stream = _Handle(address)
    return cuda.Stream.from_external(stream)
