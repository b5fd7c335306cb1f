"""Layers of any sizes, set out on the device so that one launch serves them all."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base import Array
from . import staging
from .driver import WorkStream, aligned
from .layer_kernels import DCT, MAPS, WAVELETS
from .modules import KernelModule
from .tables import HELD, ITEM, Layout

_COEFFICIENT_BYTES = 4


class Item(NamedTuple):
    """One layer of one file."""

    layout: Layout
    samples: Array
    """[picture, channel, row, column], on the host or the device."""
    held: NDArray[Any] | None = None
    words: NDArray[np.uint64] | None = None
    """With `held`, a decoder's maps."""

    @property
    def chunks(self) -> int:
        return len(self.samples) * len(self.layout.chunks)

    @property
    def coefficient_bytes(self) -> int:
        return len(self.samples) * self.layout.coefficients * _COEFFICIENT_BYTES


def _offsets(base: int, sizes: Sequence[int]) -> list[int]:
    return list(accumulate(sizes, initial=base))


class Batch:
    """Allocates and uploads all that the items' kernels need."""

    def __init__(self, lane: WorkStream, items: Sequence[Item], inverse: bool) -> None:
        self._lane, self._items, self._inverse = lane, items, inverse
        self._layouts = {layout: n for n, layout in enumerate(dict.fromkeys(item.layout for item in items))}
        self._staged = {
            n: staging.staged(i.samples) for n, i in enumerate(items) if isinstance(i.samples, np.ndarray)
        }
        self.first_chunks = _offsets(0, [item.chunks for item in items])
        """Where each item starts in `held`, and then where the last ends."""
        self.held = 0 if inverse else lane.allocate(self.first_chunks[-1] * HELD.itemsize)
        """The address of an encoder's records of its maps."""
        self._outputs = [0]
        self._launches = sorted({launch for layout in self._layouts for launch in layout.launches})
        starts = self._starts()
        self._blocks = starts[:, -1].tolist()
        self._table, self._starts_address = lane.upload([self._records(), starts])

    def _records(self) -> NDArray[Any]:
        lane, items, staged = self._lane, self._items, self._staged
        outgoing = [table for layout in self._layouts for table in (layout.geometry, layout.chunks)]
        if self._inverse:
            outgoing += [table for item in items for table in (item.held, item.words)]
        else:
            outgoing += [each.dense for each in staged.values()]
        addresses = lane.upload(outgoing)
        tables, rest = addresses[: 2 * len(self._layouts)], addresses[2 * len(self._layouts) :]
        if self._inverse and staged:
            sizes = [aligned(each.dense.nbytes) for each in staged.values()]
            self._outputs = _offsets(lane.allocate(sum(sizes)), sizes)
        copies = dict(zip(staged, self._outputs if self._inverse else rest, strict=False))
        sizes = [item.coefficient_bytes for item in items]
        coefficients = _offsets(lane.allocate(sum(sizes)), sizes)
        records = []
        for n, (layout, samples, _, words) in enumerate(items):
            first = 2 * self._layouts[layout]
            place = (copies[n], *staged[n].strides) if n in staged else (samples.data.ptr, *samples.strides)
            if words is None:
                maps = self.held + self.first_chunks[n] * HELD.itemsize, 0, 0
            else:
                maps = rest[2 * n], rest[2 * n + 1], len(words)
            records.append((*tables[first : first + 2], *place, coefficients[n], *maps))
        return np.array(records, ITEM)

    def _starts(self) -> NDArray[np.int32]:
        """Each item's first thread block and the total, for each launch and then for the maps' kernels."""
        blocks = [[layout.launches.get(launch, 0) for layout in self._layouts] for launch in self._launches]
        blocks.append([len(layout.chunks) for layout in self._layouts])
        each = np.array(blocks, np.int64)[:, [self._layouts[item.layout] for item in self._items]]
        starts = np.zeros((len(blocks), len(self._items) + 1), np.int32)
        # A block has a chunk's record or a tile's coefficients, so memory runs out before 2**31 of them.
        starts[:, 1:] = np.cumsum(each * [len(item.samples) for item in self._items], axis=1)
        return starts

    def _launch(self, row: int, module: KernelModule, kernel: str, *arguments: np.generic) -> None:
        starts = self._starts_address + 4 * row * (len(self._items) + 1)
        work = np.uint64(self._table), np.uint64(starts), np.int32(len(self._items))
        self._lane.launch(module, kernel, self._blocks[row], *work, *arguments)

    def transform(self) -> None:
        """Samples to coefficients, or back."""
        for row, (level, module, kernel) in sorted(enumerate(self._launches), reverse=self._inverse):
            self._launch(row, WAVELETS.get(module, DCT), kernel, np.int32(level))

    def on_chunks(self, kernel: str, *addresses: int) -> None:
        self._launch(len(self._launches), MAPS, kernel, *map(np.uint64, addresses))

    def fetch_outputs(self) -> list[tuple[NDArray[Any], NDArray[Any]]]:
        """Starts to download what is meant for the host. Gives each target and what it is to get."""
        if not self._staged:
            return []
        starts = [address - self._outputs[0] for address in self._outputs]
        data = self._lane.download(self._outputs[0], starts.pop())
        return [
            (dense, staging.like(dense, data, start))
            for (dense, _), start in zip(self._staged.values(), starts, strict=True)
        ]
