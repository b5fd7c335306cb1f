"""What a JPEG's coefficients mean: the picture's size, its colour space and its components."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

ColourSpace: TypeAlias = Literal["gray", "ycbcr", "rgb", "cmyk", "ycck"]

Blocks: TypeAlias = NDArray[np.int16]
"""The quantised coefficients of one component: a C-contiguous array of [block rows, block columns, 64].

A block is in natural order (row by row, not zigzag), and its DC coefficient is absolute, not a difference.
The blocks that only fill up the last MCU of a row or column show in no pixel, and are not in the array."""


@dataclass(frozen=True)
class Component:
    """One channel of a JPEG, before upsampling and colour conversion."""

    vertical: int
    """The vertical sampling factor, from 1 to 4."""
    horizontal: int
    """The horizontal sampling factor, from 1 to 4."""
    steps: tuple[int, ...]
    """The 64 quantiser steps, in natural order."""


@dataclass(frozen=True)
class Frame:
    """All that a decoder needs, beside the coefficients, to compute a JPEG's pixels."""

    height: int
    width: int
    colour_space: ColourSpace
    components: tuple[Component, ...]

    @cached_property
    def subsampling(self) -> tuple[tuple[int, int], ...]:
        """For each component, the rows and columns of pixels that one of its samples covers."""
        vertical = max(component.vertical for component in self.components)
        horizontal = max(component.horizontal for component in self.components)
        return tuple((vertical // c.vertical, horizontal // c.horizontal) for c in self.components)

    @cached_property
    def sample_shapes(self) -> tuple[tuple[int, int], ...]:
        """For each component, its rows and columns of samples."""
        return tuple(
            (-(-self.height // rows), -(-self.width // columns)) for rows, columns in self.subsampling
        )

    @cached_property
    def block_shapes(self) -> tuple[tuple[int, int], ...]:
        """For each component, its rows and columns of blocks."""
        return tuple((-(-rows // 8), -(-columns // 8)) for rows, columns in self.sample_shapes)
