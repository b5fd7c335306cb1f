"""The distinct values of a tile. Pixels are [..., channel] arrays of unsigned bit patterns."""

from typing import NamedTuple

import numpy as np

from ..._backends.base import Array
from .decisions import Side
from .strangers import wrapped

MAX_ENTRIES = 65536
MAX_COLOURS = 250_000
"""Colours need no table, so only the encoder has this limit. Beyond it a tile is a photograph or noise."""


class PixelType(NamedTuple):
    """How a page's pixels are read."""

    dtype: np.dtype[np.generic]
    first: tuple[int, ...]
    """The bit patterns of the page's first pixel."""

    @property
    def sample_bits(self) -> int:
        return 1 if self.dtype.kind == "b" else 8 * self.dtype.itemsize

    @property
    def unsigned(self) -> str:
        return f"u{self.dtype.itemsize}"

    @property
    def is_colour(self) -> bool:
        """Whether a cell can hold the pixel itself."""
        return self.sample_bits == 8 and 2 <= len(self.first) <= 4

    @property
    def most_values(self) -> int:
        return MAX_COLOURS if self.is_colour else MAX_ENTRIES


def tabulate(pixels: Array, kind: PixelType) -> tuple[Array, Array]:
    """The distinct pixels, by rising sum of their samples and then by first use, and each pixel's index."""
    flat = np.ascontiguousarray(pixels).reshape(-1, pixels.shape[-1])
    whole = flat.view(f"V{flat[0].nbytes}").ravel()
    _, firsts, inverse = np.unique(whole, return_index=True, return_inverse=True)
    rising = table = flat[firsts]
    sign = table.dtype.type(1 << 8 * table.itemsize - 1)
    if kind.dtype.kind in "if":
        rising = np.where((table >= sign) & (kind.dtype.kind == "f"), ~table, table ^ sign)
    order = np.lexsort([firsts, rising.sum(axis=1, dtype=np.uint64)])
    return table[order], np.argsort(order)[inverse].reshape(pixels.shape[:-1])


def code_table(side: Side, kind: PixelType, most: int, table: Array = None) -> Array:
    """Each sample is coded as its difference from that of the entry before. A decoder gives no table."""
    actuals = [] if table is None else table.tolist()
    count = min(side.number("count", 16, len(actuals) - 1) % MAX_ENTRIES + 1, most)
    entries, bits = [list(kind.first)], kind.sample_bits
    for entry in range(count):
        before, context = entries[-1], 0
        entries.append([])
        for base, actual in zip(before, actuals[entry] if actuals else before, strict=True):
            step = side.number(("table", context), 64, wrapped(actual - base, bits))
            entries[-1].append((base + step) % (1 << bits))
            context = 2 if step else 1
    return np.array(entries[1:], kind.unsigned)


def _shifts(channels: int) -> Array:
    """A colour's cell has green in its lowest byte, since that predicts the others best."""
    return np.array((0, 8) if channels == 2 else (8, 0, 16, 24)[:channels], np.uint32)


def colour_cells(pixels: Array) -> Array:
    return (pixels << _shifts(pixels.shape[-1])).sum(axis=-1, dtype=np.uint32)


def colour_pixels(cells: Array, channels: int) -> Array:
    return (cells[..., None] >> _shifts(channels)).astype(np.uint8)
