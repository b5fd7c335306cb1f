"""What the interface asks of a back end."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._coders.base import Part, Payload, Precoded, StoredPayload
from .._errors import ArgumentError, Error
from .._format.geometry import Plan
from .masked import unmasked
from .resizing import ResizeJob

Array: TypeAlias = Any
"""A NumPy array, or a CuPy array on a device."""
_DLPACK_CUDA = (2, 13)
"""DLPack's device types for CUDA memory, plain and managed."""


def on_host(array: Array) -> Array:
    """A NumPy array or None as it is, and a copy of a CuPy array."""
    return array if array is None or isinstance(array, np.ndarray) else array.get()


def on_gpu(value: object) -> bool:
    """Whether an array lives on a CUDA device. Asks only the array, so CUDA is not started."""
    if type(value).__module__ == "cupy" and hasattr(value, "strides"):
        return True  # its __dlpack_device__ would open the thread's current device
    where = getattr(value, "__dlpack_device__", None)
    if where is not None and not isinstance(value, type):
        try:
            return where()[0] in _DLPACK_CUDA
        except (TypeError, ValueError, RuntimeError, BufferError) as error:
            raise ArgumentError(f"cannot tell where a {type(value).__name__} is: {error}") from error
    return hasattr(value, "__cuda_array_interface__")


class EncodeJob(NamedTuple):
    """The layers of one file, which a back end turns into a payload."""

    layers: Sequence[tuple[Plan, Array] | Precoded]
    """Samples as [picture, channel, row, column], in the layer's dtype, with any strides."""
    entropy: str
    byte_budget: int | None


class DecodeJob(NamedTuple):
    """Windows of one file's layers, which a back end decodes into arrays."""

    file: StoredPayload
    parts: Sequence[Part]
    outputs: Sequence[Array]
    """For each part, the window's samples as [picture, channel, row, column], with any strides."""


class Backend(ABC):
    """Turns samples into payloads and back. The defaults suit arrays on the host."""

    name: str
    batched = False
    """True to get a whole batch in one call. Otherwise each item comes alone, on one of the threads."""

    array_type: type | None = None
    """If set, the back end takes the extension's batches, whose arrays are of this type."""

    @abstractmethod
    def encode(self, jobs: Sequence[EncodeJob], threads: int) -> list[Payload]: ...

    @abstractmethod
    def decode(self, jobs: Sequence[DecodeJob], threads: int) -> list[Error | None]:
        """Fills the outputs. Gives, for each job, what was wrong with its bytes."""

    def resize(self, jobs: Sequence[ResizeJob], threads: int) -> None:
        """Fills the jobs' targets."""
        raise NotImplementedError

    def encode_files(self, batch: Any, threads: int) -> None:
        """Does the items of the extension's EncodeBatch. The interface does any that are left."""
        batch.encode(threads)

    def decode_files(self, batch: Any, threads: int) -> None:
        """Does the items of the extension's DecodeBatch. The interface does any that are left."""
        batch.decode(threads)

    def active(self) -> AbstractContextManager[None]:
        """Encloses all of a call's work, which then runs on the right device and stream."""
        return nullcontext()

    def namespace(self, array: Array) -> ModuleType:
        """The module whose functions work on this array."""
        return np

    def empty(self, shape: tuple[int, ...], dtype: str) -> Array:
        """A new array where the caller wants results."""
        return np.empty(shape, dtype)

    def as_input(self, value: object) -> Array:
        """The caller's samples as an array in native byte order."""
        if type(value) is np.ndarray:
            array = value
        else:
            try:
                array = unmasked(value)
            except ArgumentError:
                raise
            except (TypeError, ValueError, RuntimeError) as error:
                raise ArgumentError(f"cannot read a {type(value).__name__} as an array: {error}") from error
        if not array.dtype.isnative or not array.flags.aligned:
            array = array.astype(array.dtype.newbyteorder("="))
        if array.dtype.kind == "b":  # Pillow, for one, stores True as 255
            array = np.asarray(array.view(np.uint8) != 0)
        return array

    def as_output(self, out: object) -> Array:
        """An array that shares its memory with the caller's `out`."""
        try:
            # Of the ways to get at a CPU tensor, this one yields a writable view in every NumPy 2.
            shares = isinstance(out, np.ndarray | memoryview) or hasattr(out, "__dlpack__")
            array = np.asarray(out) if shares else None
        except (TypeError, ValueError, RuntimeError) as error:
            raise ArgumentError(f"cannot write into out, a {type(out).__name__}: {error}") from error
        if array is None:
            raise ArgumentError(f"out must be an array or a tensor, not a {type(out).__name__}")
        if not array.flags.writeable:
            raise ArgumentError("out is read-only")
        if not array.flags.aligned:
            raise ArgumentError("out is not aligned to its item size")
        return array
