"""The passes on a GPU: a few launches for a whole batch, on the call's own CUDA stream."""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._backends.base import Array, Backend
from ...._backends.cuda import CudaBackend
from ...._backends.cuda.grid import GRID
from ..fields import EDGE_TILE
from .base import RIM
from .compiled import CompiledPasses, pyramid_levels

_BLOCK_SAMPLES = 16 * GRID.threads
"""A thread block's share. One block also fills the holes of a plane of this size, through all levels."""
_LARGE_BOX_HALVINGS = 5
"""From boxes of 32x32 on, each has a thread block of its own."""


class _Launch(NamedTuple):
    """A kernel, the thread blocks that each job gets, and the kernel's last argument."""

    kernel: str
    blocks: list[int]
    argument: int = 0


class DevicePasses(CompiledPasses):
    """For arrays on the device. One may be dropped before its kernel runs, as the pool keeps the order."""

    def __init__(self, backend: Backend) -> None:
        assert isinstance(backend, CudaBackend)
        self._work, self._cupy = backend.work, backend.gpu.cupy

    def empty(self, shape: tuple[int, ...], dtype: str) -> Array:
        return self._cupy.empty(shape, dtype)

    def new_limb(self, shape: tuple[int, ...]) -> Array:
        return self.empty(shape, "int32")  # the kernel writes the zeros too

    def narrowed(self, limb: Array) -> Array:
        return limb.view("int16")[..., ::2]

    def _wait(self) -> None:
        self._work.wait()

    def _start(self, name: str, jobs: Any, words: int) -> NDArray[np.uint64]:
        launches, work, size = list(_launches(name, jobs)), self._work, 8 * words * len(jobs)
        starts = [np.array([0, *accumulate(launch.blocks)], np.int32) for launch in launches]
        table, *start_tables = work.upload([np.frombuffer(jobs, np.uint8), *starts])
        results = work.zeros(size) if size else 0
        for (kernel, blocks, argument), start_table in zip(launches, start_tables, strict=True):
            batch = np.uint64(table), np.uint64(start_table), np.int32(len(jobs))
            work.launch(GRID, kernel, sum(blocks), *batch, np.uint64(results), np.int32(argument))
        data = work.download(results, size) if size else np.empty(0, np.uint8)
        return data.view(np.uint64).reshape(len(jobs), words)


def _blocks_for(samples: int) -> int:
    return -(-samples // _BLOCK_SAMPLES)


def _launches(name: str, jobs: Any) -> Iterator[_Launch]:
    shapes = [job.samples.shape[:] for job in jobs]
    blocks = [_blocks_for(math.prod(shape)) for shape in shapes]
    if name == "scan":
        yield from (_Launch(name, blocks, ring) for ring in range(RIM))
    elif name == "fill_holes":
        yield from _hole_launches(shapes)
    elif name == "sum_edges":
        yield _Launch(name, [p * c * -(-h // EDGE_TILE) * -(-w // EDGE_TILE) for p, c, h, w in shapes])
    elif name == "reduce_boxes":
        boxes = [(math.prod(shape), job.halvings) for shape, job in zip(shapes, jobs, strict=True)]
        yield _Launch(
            name, [n if halvings >= _LARGE_BOX_HALVINGS else -(-n // GRID.threads) for n, halvings in boxes]
        )
    else:
        yield _Launch(name, blocks)


def _hole_launches(shapes: list[list[int]]) -> Iterator[_Launch]:
    """Each large level takes a launch on the way down and one on the way up. The small ones share one."""
    planes = [pictures * channels for pictures, channels, _, _ in shapes]
    large = [[size for size in pyramid_levels(*shape[2:]) if size > _BLOCK_SAMPLES] for shape in shapes]
    levels = [
        [
            _blocks_for(count * sizes[level]) if level < len(sizes) else 0
            for count, sizes in zip(planes, large, strict=True)
        ]
        for level in range(max(map(len, large)))
    ]
    yield from (_Launch("halve_level", blocks, level) for level, blocks in enumerate(levels))
    yield _Launch("fill_small_levels", planes, _BLOCK_SAMPLES)
    yield from (_Launch("fill_level", levels[level], level) for level in reversed(range(len(levels))))
