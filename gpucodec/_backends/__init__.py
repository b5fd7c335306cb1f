"""Choosing a back end. Each is imported only when it is first used."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from .._coders.base import Coder
from .._errors import ArgumentError, BackendError
from .._extension import missing_extension
from .base import Backend, on_gpu

if TYPE_CHECKING:
    from .cuda.driver import Gpu

__all__ = [
    "NAMES",
    "choose_for_files",
    "device_count",
    "host_coder",
    "host_name",
    "on_device",
    "on_gpu",
    "select",
]

NAMES = ("auto", "cuda", "native", "numpy")

_unusable: dict[int, str] = {}
"""What was wrong with each GPU that work on files has tried and passed over."""


@cache
def _warn_slow() -> None:
    warnings.warn(
        f"gpucodec is using its NumPy back end, which is about a hundred times slower, because "
        f"{missing_extension()}. Reinstall gpucodec with a C++ compiler present.",
        RuntimeWarning,
        stacklevel=2,
    )


def host_name() -> str:
    """The best back end for the CPU."""
    if missing_extension() is None:
        return "native"
    _warn_slow()
    return "numpy"


def host_coder() -> Coder:
    """The best coder, for work on maps that were made elsewhere."""
    if host_name() == "native":
        from .._coders import native

        return native
    from .._coders import numpy

    return numpy


@cache
def _host(name: str) -> Backend:
    if name == "numpy":
        from .numpy.backend import NumpyBackend

        return NumpyBackend()
    if missing_extension() is not None:
        raise BackendError(
            f"the native back end is not available: {missing_extension()}. "
            "Reinstall gpucodec with a C++ compiler present, or pass backend='numpy'."
        )
    from .native import NativeBackend

    return NativeBackend()


def select(name: str, data: object = None, device: str = "cpu", stream: object = None) -> Backend:
    """The back end for one call. `data` is its input or its `out`; `device` is where results go."""
    if not isinstance(name, str) or name not in NAMES:
        raise ArgumentError(f"backend must be one of {', '.join(map(repr, NAMES))}, not {name!r}")
    gpu = device != "cpu" or (data is not None and on_gpu(data))
    if name == "cuda" or (name == "auto" and gpu):
        from . import cuda

        return cuda.open_backend(data, device, stream)
    if gpu:
        raise ArgumentError(f"backend={name!r} works on the CPU, but the data is on a GPU. Use 'auto'.")
    if stream is not None:
        raise ArgumentError("stream orders work on a GPU, but this call runs on the CPU. Leave it out.")
    return _host(host_name() if name == "auto" else name)


def _candidates() -> list[int]:
    """The GPUs that CUDA sees, without those that have been passed over."""
    from .cuda import driver

    return [index for index in range(driver.count_devices(driver.load())) if index not in _unusable]


def _working_gpu(number: int) -> "Gpu":
    """The GPU whose turn it is, counting round those that may work. Only that one is opened, if it works."""
    from .cuda import working_gpu

    while candidates := _candidates():
        index = candidates[number % len(candidates)]
        try:
            return working_gpu(index)
        except BackendError as error:
            _unusable[index] = str(error)
    raise BackendError(_unusable[min(_unusable)])


def choose_for_files(name: str, own_device: bool = False) -> tuple[str, str | None]:
    """Resolves "auto" for work on files: "cuda" if a GPU works, or else the CPU's back end and the reason.

    With `own_device`, only the thread's current GPU is tried. That is for one of several processes on a
    machine, each of which has been given a GPU and must leave its neighbours' alone.
    """
    if name not in ("auto", "cuda"):
        return select(name).name, None
    from .cuda import working_gpu

    try:
        if own_device:
            working_gpu(None)
        else:
            _unusable.clear()  # a device that was busy may be free by now
            _working_gpu(0)
    except BackendError as error:
        if name == "cuda":
            raise
        return host_name(), str(error)
    return "cuda", None


def device_count() -> int:
    """How many GPUs may work, as far as is known. It opens none."""
    try:
        return len(_candidates())
    except BackendError:
        return 0


@contextmanager
def on_device(number: int) -> Iterator[None]:
    """Makes a GPU the current one for this thread. `number` counts round the GPUs that work."""
    with _working_gpu(number).current():
        yield
