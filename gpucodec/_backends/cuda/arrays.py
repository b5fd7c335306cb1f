"""Other libraries' arrays and streams, as CuPy's."""

from typing import Any, NamedTuple

from ..._errors import ArgumentError
from ..base import Array
from .driver import Gpu, brief

_REFUSALS = (AttributeError, BufferError, KeyError, RuntimeError, TypeError, ValueError)
"""What libraries raise for an array that they will not share."""


def device_of(cupy: Any, value: Any) -> int | None:
    """Of an array on a GPU. An empty one may be on none in particular."""
    if hasattr(value, "__dlpack_device__"):
        return int(value.__dlpack_device__()[1])
    address = value.__cuda_array_interface__["data"][0]
    return int(cupy.cuda.runtime.pointerGetAttributes(address).device) if address else None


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
            array = cupy.from_dlpack(value) if hasattr(value, "__dlpack__") else cupy.asarray(value)
    except _REFUSALS as error:
        raise ArgumentError(f"cannot use {role}, a {type(value).__name__}: {brief(error)}") from error
    if any(step % array.dtype.itemsize for step in (array.data.ptr, *array.strides)):
        raise ArgumentError(f"{role} is not aligned to its item size")
    return array


def is_read_only(value: Any) -> bool:
    """As a JAX array is. CuPy has no such flag, and would write to it."""
    try:
        return bool(value.__cuda_array_interface__["data"][1])
    except _REFUSALS:
        return False


class _Handle(NamedTuple):
    address: int

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self.address


def as_stream(gpu: Gpu, stream: Any) -> Any:
    """From CuPy's, PyTorch's, any with `__cuda_stream__`, or a raw handle. None is CuPy's current stream."""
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
