"""Pinned host memory. Pinning is slow, so buffers are kept for later calls, but only up to a limit."""

import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_KEPT = 512 << 20
_OUT_OF_MEMORY = 2
"""A value of cudaError_t."""


class PinnedPool:
    """One of CuPy's pools, which would never give anything back, with a count of what it has pinned."""

    def __init__(self, cupy: Any) -> None:
        self._cuda = cupy.cuda
        self._memories: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
        """All that is pinned, in use or idle, by its address."""
        self._pool = cupy.cuda.PinnedMemoryPool(self._pin)

    def _pin(self, size: int) -> Any:
        memory = self._cuda.PinnedMemory(size, self._cuda.runtime.hostAllocPortable)
        self._memories[memory.ptr] = memory
        return self._cuda.PinnedMemoryPointer(memory, 0)

    def take(self, size: int) -> NDArray[np.uint8]:
        """Uninitialised bytes, which go back to the pool when the array and its views are gone."""
        if not size:
            return np.empty(0, np.uint8)
        try:
            # The pool rounds up to a power of two, which is a waste for a buffer that it could not keep.
            memory = self._pool.malloc(size) if size <= MOST_KEPT else self._pin(size)
        except self._cuda.runtime.CUDARuntimeError as error:
            if error.status == _OUT_OF_MEMORY:
                raise MemoryError(f"could not pin {size:,} bytes of host memory") from error
            raise
        return np.frombuffer(memory, np.uint8, size)

    def trim(self) -> None:
        """Unpins the idle buffers, if more than the limit is pinned."""
        memories = (reference() for reference in self._memories.valuerefs())
        if sum(memory.size for memory in memories if memory is not None) > MOST_KEPT:
            self._pool.free_all_blocks()
