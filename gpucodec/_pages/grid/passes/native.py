"""The passes in the C++ extension, which runs a batch on its own threads without the GIL."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._backends.base import Array
from ...._extension import extension
from .compiled import CompiledPasses

_RECYCLED_BYTES = range(1 << 16, 1 << 23)
"""The sizes at which fresh pages cost as much as the passes do. Larger arrays get large pages from NumPy."""


class NativePasses(CompiledPasses):
    """For arrays on the host."""

    def __init__(self, threads: int) -> None:
        self._threads = threads

    def empty(self, shape: tuple[int, ...], dtype: str) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size not in _RECYCLED_BYTES:
            return super().empty(shape, dtype)
        return np.ndarray(shape, dtype, extension.grid.scratch(size))

    def new_limb(self, shape: tuple[int, ...]) -> Array:
        if 4 * math.prod(shape) not in _RECYCLED_BYTES:
            return super().new_limb(shape)
        limb = self.empty(shape, "int32")
        limb.view("uint8").fill(0)
        return limb

    def _start(self, name: str, jobs: Any, words: int) -> NDArray[np.uint64]:
        results = np.zeros((len(jobs), words), np.uint64)
        getattr(extension.grid, name)(jobs, results, self._threads)
        return results
