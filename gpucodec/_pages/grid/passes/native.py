"""The passes in the C++ extension, which runs a batch on its own threads without the GIL."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._extension import extension
from .compiled import CompiledPasses


class NativePasses(CompiledPasses):
    """For arrays on the host."""

    def __init__(self, threads: int) -> None:
        self._threads = threads

    def _start(self, name: str, jobs: Any, words: int) -> NDArray[np.uint64]:
        results = np.zeros((len(jobs), words), np.uint64)
        getattr(extension.grid, name)(jobs, results, self._threads)
        return results
