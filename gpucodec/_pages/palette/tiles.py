"""How a stack of pictures is cut into the tiles that its substreams hold."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from ..._format.geometry import Rect


def levels_of(height: int, width: int) -> int:
    """The halvings that leave one pixel."""
    return (max(height, width) - 1).bit_length()


def _side(other_side: int) -> int:
    return 1 << 10 + max(0, 10 - (other_side - 1).bit_length())


class Tile(NamedTuple):
    """The part of a page that one substream holds."""

    pictures: range
    rect: Rect


class Tiling(NamedTuple):
    """The tiles of a page that is not empty."""

    pictures: int
    height: int
    width: int

    @property
    def steps(self) -> tuple[int, int, int]:
        """The pictures, rows and columns of a whole tile."""
        pixels = self.height * self.width
        slab = max((1 << 16) // pixels, min((1 << 19) // pixels, 16), 1)
        return slab, _side(self.width), _side(self.height)

    @property
    def substreams(self) -> int:
        slabs, down, across = (-(-length // step) for length, step in zip(self, self.steps, strict=True))
        return slabs * down * across

    def tiles(self) -> Iterator[Tile]:
        """In the order of their substreams."""
        slab, rows, columns = self.steps
        for first, y, x in product(*(range(0, n, step) for n, step in zip(self, self.steps, strict=True))):
            rect = Rect(y, min(y + rows, self.height), x, min(x + columns, self.width))
            yield Tile(range(first, min(first + slab, self.pictures)), rect)
