"""The four passes over one chunk, in batches of decisions that do not see each other.

A set is its Morton number among the sets of its level, and its phase is its place in its parent.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ...._format.geometry import Layer
from ...._format.marks import LIP, LIS4, REFINEMENT
from ...ranges import RangeDecoder, RangeEncoder
from ..mspeck import Bits, gather, shape_of, spread
from .cells import COLUMN, ROW, Cells, Place, View
from .model import Model, facts_of, refinement_net, sign_net, significance_net

Sets = NDArray[np.intp]
_NONE: Sets = np.zeros(0, np.intp)


class _EndedError(Exception):
    """The decoder's bytes have run out."""


class ModelEncoder(Model):
    """Writes decisions to a range coder, under the model's chances."""

    def __init__(self) -> None:
        super().__init__()
        self.coder = RangeEncoder()

    def _code(self, chances: list[int], actual: Bits) -> Bits:
        self.coder.write(chances, actual.tolist())
        return actual


class ModelDecoder(Model):
    """Reads decisions from a range coder, under the model's chances."""

    def __init__(self, data: bytes) -> None:
        super().__init__()
        self.coder = RangeDecoder(data)

    def _code(self, chances: list[int], actual: Bits) -> Bits:
        return np.array(self.coder.read(chances), bool)


class _Walk:
    """The encoder starts with the maps that the decoder fills in, and otherwise they do the same."""

    def __init__(self, layer: Layer, place: Place, cells: Cells, model: Model) -> None:
        self._layer, self._place, self._cells, self._model = layer, place, cells, model
        self._shape = shape_of(place.height, place.width)
        root = self._shape.root
        self._views: dict[int, View] = {}
        self._listed = [[_NONE] * 4 for _ in range(root + 1)]
        """The insignificant sets by level and phase, in the order of their listing."""
        self._listed[root][0] = np.zeros(1, np.intp)
        self._sign = np.zeros(4**root, bool)
        self._planes: dict[int, Bits] = {}
        self._significance = [self._sign] * (root + 1)
        """The encoder's map of the current plane at each level. The decoder's means nothing."""
        self._plane = 0
        self._blocks = 64

    def _view(self, level: int) -> View:
        if level not in self._views:
            self._views[level] = self._cells.view(self._place, level)
        return self._views[level]

    def _bits(self) -> Bits:
        if self._plane not in self._planes:
            self._planes[self._plane] = np.zeros(len(self._sign), bool)
        return self._planes[self._plane]

    def _decide(self, net: int, level: int, sets: Sets, actual: Bits, signed: bool = False) -> Bits:
        if not len(sets):
            return actual[:0]
        view = self._view(level)
        facts = facts_of(self._layer, self._place, self._plane, level, view.parent_stride > 0)
        inputs = self._cells.around(view, sets)
        return self._model.decide(
            net, self._place.channel, facts, inputs if signed else abs(inputs), actual[sets]
        )

    def _test(self, level: int, split: bool, phase: int, sets: Sets, implied: Sets) -> tuple[Sets, Sets]:
        """Gives the significant sets, the implied ones last, and the insignificant ones."""
        bits = self._decide(
            significance_net(self._place, level, split, phase), level, sets, self._significance[level]
        )
        if len(bits) < len(sets):
            raise _EndedError
        found = np.concatenate([sets[bits], implied])
        if len(found) and level:
            self._cells.mark(self._view(level), found)
        elif len(found):
            negative = self._decide(sign_net(self._layer, self._place), 0, found, self._sign, signed=True)
            if len(negative):  # a coefficient whose sign was cut off stays zero
                self._sign[found[: len(negative)]] = negative
                self._bits()[found[: len(negative)]] = True
            if len(negative) < len(found):
                raise _EndedError
            self._cells.mark(self._view(0), found, negative)
        return found, sets[~bits]

    def _test_lists(self, level: int) -> list[Sets]:
        found, listed = [], self._listed[level]
        for phase in range(4):
            if len(listed[phase]):
                significant, listed[phase] = self._test(level, False, phase, listed[phase], _NONE)
                found.append(significant)
        return found

    def _split(self, level: int, parents: Sets) -> list[Sets]:
        """Tests the children of sets that have just become significant, and lists the insignificant ones."""
        right = 2 * COLUMN[parents] + 1 << level < self._place.width
        below = 2 * ROW[parents] + 1 << level < self._place.height
        last = right + 2 * below
        found, explained = [], np.zeros(parents.max() + 1, bool)
        for phase in range(4):
            children = 4 * parents + phase
            implied = (last == phase) & ~explained[parents]
            tested = (last & phase == phase) & ~implied
            significant, rest = self._test(level, True, phase, children[tested], children[implied])
            self._listed[level][phase] = np.concatenate([self._listed[level][phase], rest])
            explained[significant >> 2] = True
            found.append(significant)
        return found

    def _sort(self, top: int, bottom: int) -> None:
        """Tests the lists from level `top` to `bottom`, and splits what is significant down to pixels."""
        parents = _NONE
        for level in range(top, -1, -1):
            found = self._test_lists(level) if level >= bottom else []
            if len(parents):
                found += self._split(level, parents)
            parents = np.concatenate(found) if found else _NONE

    def _refine(self) -> None:
        old, young = np.zeros((2, len(self._sign)), bool)
        for plane, bits in self._planes.items():
            if plane > self._plane:
                (old if plane > self._plane + 1 else young)[bits] = True
        deep, pixels = old.nonzero()[0], (young & ~old).nonzero()[0]
        deep_bits = self._model.decide_deep(self._significance[0][deep])
        if len(deep_bits) < len(deep):
            self._blocks = 0
            return
        bits = self._decide(refinement_net(self._place), 0, pixels, self._significance[0])
        ones = np.concatenate([deep[deep_bits], pixels[: len(bits)][bits]])
        if len(bits) < len(pixels):  # a block that was cut off counts as not refined
            cut = pixels[len(bits)] >> 6
            self._blocks = int(np.searchsorted(self._shape.blocks, cut))
            ones = ones[ones < 64 * cut]
        else:
            self._cells.refine(self._view(0), pixels, bits)
        self._bits()[ones] = True

    def _run(self, plane: int, kind: int) -> None:
        self._plane = plane
        if kind == LIS4:
            self._sort(self._shape.root, kind)
        elif self._planes and kind == REFINEMENT:
            self._refine()
        elif self._planes:
            self._sort(kind, kind)


class ChunkEncoder(_Walk):
    """Codes one chunk's maps through the model, a pass at a time."""

    def __init__(
        self, layer: Layer, place: Place, cells: Cells, model: Model, maps: NDArray[np.uint64], low: int
    ) -> None:
        super().__init__(layer, place, cells, model)
        self._maps, self._low = maps, low
        if len(maps):
            self._sign = spread(maps[0], self._shape)

    def code(self, plane: int, kind: int) -> None:
        """Writes one pass."""
        if kind == LIP and 0 < 1 + plane - self._low < len(self._maps):
            self._significance = [spread(self._maps[1 + plane - self._low], self._shape)]
            for _ in range(self._shape.root):
                self._significance.append(self._significance[-1].view(np.uint32) != 0)
        self._run(plane, kind)


class ChunkDecoder(_Walk):
    """Rebuilds one chunk's maps from the model's decisions, a pass at a time."""

    def code(self, plane: int, kind: int) -> int:
        """Reads one pass. After a refinement pass, gives the number of leading blocks that it covered."""
        with suppress(_EndedError):
            self._run(plane, kind)
        return self._blocks

    def maps(self, low: int) -> NDArray[np.uint64]:
        """The sign map and planes `low` and up, or nothing if no coefficient is significant."""
        if not self._planes:
            return np.zeros((0, len(self._shape.blocks)), np.uint64)
        nothing = np.zeros(len(self._sign), bool)
        planes = [self._planes.get(plane, nothing) for plane in range(low, max(self._planes) + 1)]
        return np.array([gather(bits, self._shape) for bits in (self._sign, *planes)], np.uint64)
