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
    "survey_devices",
]

NAMES = ("auto", "cuda", "native", "numpy")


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
        from .numpy import NumpyBackend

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

        return cuda.open_backend(host_coder(), _host(host_name()), data, device, stream)
    if gpu:
        raise ArgumentError(f"backend={name!r} works on the CPU, but the data is on a GPU. Use 'auto'.")
    if stream is not None:
        raise ArgumentError("stream orders work on a GPU, but this call runs on the CPU. Leave it out.")
    return _host(host_name() if name == "auto" else name)


def survey_devices() -> tuple[list["Gpu"], list[str]]:
    """The GPUs that work, and why there are no more. Starts CUDA."""
    from . import cuda

    return cuda.survey(host_coder(), _host(host_name()))


def choose_for_files(name: str) -> tuple[str, str | None]:
    """Resolves "auto" for work on files: the GPU if one works, or else the CPU and the reason."""
    if name not in ("auto", "cuda"):
        return select(name).name, None
    working, problems = survey_devices()
    if working:
        return "cuda", None
    if name == "cuda":
        raise BackendError(problems[0])
    return host_name(), problems[0]


def device_count() -> int:
    """The usable GPUs."""
    return len(survey_devices()[0])


@contextmanager
def on_device(index: int) -> Iterator[None]:
    """Makes a GPU the current one for this thread. Only the usable ones are counted."""
    working, problems = survey_devices()
    if not 0 <= index < len(working):
        raise BackendError(" ".join([f"there is no usable GPU {index}, of {len(working)}.", *problems]))
    with working[index].current():
        yield
