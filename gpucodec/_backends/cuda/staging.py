"""Copies between the caller's host arrays and pinned memory."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from numpy.typing import NDArray

_BYTES_FOR_A_THREAD = 1 << 22
_MOST_THREADS = 4
"""One thread copies more slowly than the bus does, and a few keep up with it."""


class Staged(NamedTuple):
    """A host array's copy on the device. It has no gaps but the same order of axes, so copying is quick."""

    dense: NDArray[Any]
    """The array, with its axes in that order."""
    strides: list[int]
    """Of the copy, by the array's own axes."""


def staged(array: NDArray[Any]) -> Staged:
    order = sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))
    strides, step = [0] * array.ndim, array.itemsize
    for axis in reversed(order):
        strides[axis], step = step, step * array.shape[axis]
    return Staged(array.transpose(order), strides)


def like(array: NDArray[Any], memory: NDArray[Any], start: int) -> NDArray[Any]:
    """Bytes of `memory` with the array's dtype and shape."""
    return memory[start : start + array.nbytes].view(array.dtype).reshape(array.shape)


def copy_all(pairs: Sequence[tuple[NDArray[Any], NDArray[Any]]], threads: int) -> None:
    """Takes each target with its source."""

    def copy_share(n: int) -> None:
        for target, source in pairs[n * len(pairs) // workers : (n + 1) * len(pairs) // workers]:
            target[...] = source

    size = sum(target.nbytes for target, _ in pairs)
    workers = max(1, min(threads, _MOST_THREADS, len(pairs), size // _BYTES_FOR_A_THREAD))
    if workers == 1:
        copy_share(0)
        return
    with ThreadPoolExecutor(workers, "gpucodec") as pool:
        list(pool.map(copy_share, range(workers)))
