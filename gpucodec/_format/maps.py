"""Bit-plane maps: the one interface between a back end and a coder."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .marks import Mark

FRESH_OFFSET, REFINED_OFFSET = 13, 15
"""Where in its interval a magnitude is reconstructed, in 32nds: when just significant, and once refined."""


@dataclass(frozen=True)
class Maps:
    """The maps of a layer. All but `words` are indexed by picture * chunks per picture + chunk number.

    A map has one word for each 8x8 block that a chunk touches, blocks in Morton order. A word has the
    block's coefficients in Morton order, from bit 0 up; those outside the chunk are zero. A chunk with
    top > low has, from words[offset] on, its sign map (1 is negative) and then M[low] to M[top - 1].
    """

    top: NDArray[np.uint8]
    """Every magnitude in the chunk is below 2**top."""
    low: NDArray[np.uint8]
    """The lowest plane that is held. Above zero, the rest was cut off, or lies beyond the budget."""
    refined: NDArray[np.uint8]
    """From a decoder: how many leading blocks have had plane `low`'s refinement pass.

    In the others, bit `low` is unknown, and zero, where a higher bit is set.
    """
    offset: NDArray[np.int64]
    words: NDArray[np.uint64]
    marks: Mapping[int, Mark] = field(default_factory=dict)
    """For an encoder: the substreams that end early, and where."""

    def of(self, chunk: int, blocks: int) -> NDArray[np.uint64]:
        """One chunk's maps, as [sign map and planes, block]."""
        count = max(0, int(self.top[chunk]) - int(self.low[chunk]))
        start = int(self.offset[chunk])
        return self.words[start : start + (count + 1 if count else 0) * blocks].reshape(-1, blocks)


@lru_cache(maxsize=256)
def morton_positions(height: int, width: int) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """For a chunk of this size: its blocks' Morton numbers, and the row and column of each bit of a map."""
    index, bit = np.arange(4096).reshape(64, 64, 1), np.arange(6)
    y, x = (((index >> (2 * bit + axis) & 1) << bit).sum(axis=2) for axis in (1, 0))
    blocks = np.flatnonzero((y[:, 0] < height) & (x[:, 0] < width))
    return blocks, y[blocks].ravel(), x[blocks].ravel()
