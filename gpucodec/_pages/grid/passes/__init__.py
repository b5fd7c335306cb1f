"""The passes over a grid page's samples: in NumPy, in the C++ extension, and in CUDA kernels."""

from typing import TYPE_CHECKING

import numpy as np

from ...._backends.base import Array, Backend
from ...._extension import missing_extension

if TYPE_CHECKING:
    from .base import Passes


def passes_for(array: Array, backend: Backend, threads: int) -> "Passes":
    """The passes that run where the array is. A batch's arrays are all in one place."""
    if not isinstance(array, np.ndarray):
        from .device import DevicePasses

        return DevicePasses(backend)
    if backend.name == "numpy" or missing_extension():
        from .numpy import NumpyPasses

        return NumpyPasses()
    from .native import NativePasses

    return NativePasses(threads)
