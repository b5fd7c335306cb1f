"""The passes over a grid page's samples, and their jobs. Arrays are [picture, channel, row, column]."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._backends.base import Array
from ..fields import Grid
from ..keys import Ordinary

RIM = 3
"""How many of the lowest, and of the highest, distinct values a scan finds."""
PROBE_SAMPLES = 512
FRACTION_BITS = 24
"""The bits after the point in a squared error."""


class ScanJob(NamedTuple):
    """An array to describe."""

    samples: Array
    ordinary: Ordinary
    """All finite values, but for the declared fill value."""
    probe: Array
    """A view of at most `PROBE_SAMPLES` of the samples."""


class Scan(NamedTuple):
    """What a scan found. The lists hold distinct keys, in order."""

    nans: list[int]
    infinities: list[int]
    fills: list[int]
    """Each of these three has the least and the greatest key of its class."""
    rim: list[int]
    """The `RIM` lowest and the `RIM` highest of the other keys."""
    bits: int
    """For floats, the OR of all bit patterns."""
    probe: NDArray[Any]
    """The probe's keys."""


class TallyJob(NamedTuple):
    """An array whose ordinary samples are to be counted."""

    samples: Array
    ordinary: Ordinary
    unit: float


class Tally(NamedTuple):
    """What a tally found of the ordinary samples."""

    samples: int
    multiples: int
    """The OR of the integers, or of each float's nearest whole number of units. Only its low bits count."""


class LayerArrays(NamedTuple):
    """C-contiguous arrays of one shape, for the layers that are present. Limbs are keyed by their place."""

    mask: Array | None
    base: Array | None
    fine: Mapping[int, Array]
    correction: Mapping[int, Array]


class SplitJob(NamedTuple):
    """An array, and the layers that are to be filled from it."""

    samples: Array
    ordinary: Ordinary
    grid: Grid
    layers: LayerArrays
    """If there is a promise to keep, it has every limb of a correction, from `Passes.new_limb`."""
    edges: Array | None
    """It gets the mask's edges."""
    base_range: tuple[int, int]
    """The limits of what is put into the base's holes."""


class SplitCounts(NamedTuple):
    """What the encoder needs to know of the layers to finish the header."""

    masked: int
    edges: int
    """Both count samples that are not zero."""
    correction_bits: list[int]
    """For each limb, the bits of its largest magnitude."""


class JoinJob(NamedTuple):
    """Decoded layers, and the array that is to be filled from them."""

    out: Array
    grid: Grid
    layers: LayerArrays
    """A float's base may be float64 means."""
    corrected: bool


class EdgeJob(NamedTuple):
    """A mask's edges, C-contiguous and starting at a tile's corner, which become the mask in place."""

    mask: Array
    kinds: int


class BoxRule(IntEnum):
    """What stands for a box of samples."""

    MASK = 0
    """Its first sample if none is 0, else 0. So a thumbnail shows whatever data there is."""
    ROUNDED = 1
    """The mean, rounded half up."""
    MEAN = 2
    """The mean, in float64."""


class BoxJob(NamedTuple):
    """Integers to reduce by boxes of 2**halvings x 2**halvings, and the array for the result."""

    out: Array
    source: Array
    halvings: int
    rule: BoxRule


class ErrorJob(NamedTuple):
    """An array and a decoded copy, which are compared where the array is ordinary."""

    samples: Array
    decoded: Array
    ordinary: Ordinary
    unit: float
    """The unit of the errors, or 0 to count the samples that differ at all."""


class Passes(ABC):
    """Does each pass for a batch of jobs. All implementations give the same bits."""

    def empty(self, shape: tuple[int, ...], dtype: str) -> Array:
        """A new C-contiguous array where the samples are."""
        return np.empty(shape, dtype)

    def new_limb(self, shape: tuple[int, ...]) -> Array:
        """A limb for `split`. The host takes no memory for the zeros that it leaves alone."""
        return np.zeros(shape, "int32")

    def narrowed(self, limb: Array) -> Array:
        """A limb whose values fit in int16, with that dtype."""
        narrow = self.empty(limb.shape, "int16")
        narrow[...] = limb
        return narrow

    @abstractmethod
    def scan(self, jobs: Sequence[ScanJob]) -> list[Scan]: ...

    @abstractmethod
    def tally(self, jobs: Sequence[TallyJob]) -> list[Tally]: ...

    @abstractmethod
    def split(self, jobs: Sequence[SplitJob]) -> list[SplitCounts]: ...

    @abstractmethod
    def sum_edges(self, jobs: Sequence[EdgeJob]) -> None: ...

    @abstractmethod
    def reduce_boxes(self, jobs: Sequence[BoxJob]) -> None: ...

    @abstractmethod
    def join(self, jobs: Sequence[JoinJob]) -> None: ...

    @abstractmethod
    def squared_errors(self, jobs: Sequence[ErrorJob]) -> list[int]:
        """Sums in fixed point, so that their order is free. Each square is rounded up, to at most 2**62.

        One square that reaches that cap is too much for 2**36 samples.
        """
