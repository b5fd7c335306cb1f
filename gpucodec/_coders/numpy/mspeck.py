"""MSPECK with raw bits, on one chunk. The lists are bitmaps, and the encoder and decoder share one walk.

A map at level l has one bool for each set of 2**l x 2**l coefficients, in Morton order, so the four
children of a set are the four bytes of a uint32.
"""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._format.maps import morton_positions
from ..._format.marks import LIP, LIS4, REFINEMENT

Bits = NDArray[np.bool_]
_FAMILY = np.dtype("<u4")


class Shape(NamedTuple):
    """Which sets exist in a chunk of some size."""

    root: int
    """The level of the set that covers the chunk. At least 3, so that a map fills a word."""
    blocks: NDArray[np.intp]
    first: list[NDArray[np.uint32]]
    """By level, for each parent: its children that exist, but for the last of them."""
    last: list[NDArray[np.uint32]]


@lru_cache(maxsize=256)
def shape_of(height: int, width: int) -> Shape:
    root = max(3, (max(height, width) - 1).bit_length())
    _, y, x = morton_positions(1 << root, 1 << root)
    exists = (y < height) & (x < width)
    first, last = [], []
    for _ in range(root):
        family = exists.reshape(-1, 4)
        is_last = family & (np.cumsum(family[:, ::-1], axis=1)[:, ::-1] == 1)
        first.append((family ^ is_last).view(_FAMILY).ravel())
        last.append(is_last.view(_FAMILY).ravel())
        exists = np.asarray(family.any(axis=1))
    return Shape(root, morton_positions(height, width)[0], first, last)


class _Walk(ABC):
    """The four passes over one chunk. A subclass writes or reads the decisions."""

    def __init__(self, height: int, width: int) -> None:
        self.shape = shape_of(height, width)
        root = self.shape.root
        self._listed = [np.zeros(4 ** (root - level), bool) for level in range(root + 1)]
        """The insignificant sets by level: LIP, LIS2, then LIS4's sizes."""
        self._listed[root][0] = True
        self._families = [listed.view(_FAMILY) for listed in self._listed[:root]]
        self._largest = root
        """No list above this level holds anything."""
        self._lsp = np.zeros(4**root, bool)
        self._fresh: list[Bits] = []
        """What has become significant in this plane, and joins LSP after its refinement pass."""

    @abstractmethod
    def _decide(self, level: int, tested: NDArray[np.intp]) -> Bits:
        """For each of these sets, whether it is significant in this plane."""

    @abstractmethod
    def _signs(self, found: NDArray[np.intp]) -> None: ...

    @abstractmethod
    def _refine(self, members: NDArray[np.intp]) -> None: ...

    def _test_list(self, level: int) -> Bits | None:
        """Tests a list, and takes the significant sets off it. Gives them, or None if there are none."""
        listed = self._listed[level]
        tested = listed.nonzero()[0]
        if not tested.size:
            return None
        bits = self._decide(level, tested)
        if 1 not in bits.tobytes():
            return None
        found = np.zeros(listed.size, bool)
        found[tested] = bits
        listed ^= found
        return found

    def _split(self, level: int, parents: Bits) -> Bits:
        """Tests the children of sets that have just become significant, and lists the insignificant ones."""
        chosen = parents.astype(_FAMILY)
        first, last = self.shape.first[level] * chosen, self.shape.last[level] * chosen
        self._families[level] |= first | last
        found = first.view(bool)
        tested = found.nonzero()[0]
        found[tested] = self._decide(level, tested)
        # The last child is in doubt only if a sibling is significant.
        tested = (np.sign(first) * last).view(bool).nonzero()[0]
        first |= last
        found[tested] = self._decide(level, tested)
        self._families[level] ^= first
        return found

    def _descend(self, top: int, bottom: int) -> None:
        """Tests the lists from level `top` to `bottom`, and splits what is significant down to pixels."""
        found = None
        for level in range(top, -1, -1):
            old = self._test_list(level) if level >= bottom else None
            if found is None:
                found = old
            else:
                found = self._split(level, found)
                if old is not None:
                    found |= old
            if found is None and level == bottom:
                return
        assert found is not None
        self._signs(found.nonzero()[0])
        self._fresh.append(found)

    def run(self, kind: int) -> None:
        """One pass of the current plane."""
        if kind == REFINEMENT:
            self._refine(self._lsp.nonzero()[0])
            for found in self._fresh:
                self._lsp |= found
            self._fresh.clear()
        else:
            while kind == LIS4 and self._largest > 2 and 1 not in self._listed[self._largest].tobytes():
                self._largest -= 1
            self._descend(self._largest if kind == LIS4 else kind, kind)


class BitWriter:
    """Collects a substream's bits, least significant first in each byte."""

    def __init__(self) -> None:
        self.parts: list[Bits] = [np.zeros(0, bool)]

    def flush(self, final: bool) -> bytes:
        """The bytes that have been filled since the last call; at the end, the one begun too."""
        bits = np.concatenate(self.parts)
        filled = len(bits) if final else len(bits) & ~7
        self.parts = [bits[filled:]]
        return np.packbits(bits[:filled], bitorder="little").tobytes()


class BitReader:
    """Hands out a substream's bits, and zeros after its end."""

    _LONGEST_PASS = 3 * 4096

    def __init__(self, data: bytes) -> None:
        self.position, self.end = 0, 8 * len(data)
        padded = np.frombuffer(data + bytes(self._LONGEST_PASS // 8), np.uint8)
        self._bits = np.unpackbits(padded, bitorder="little").view(bool)

    def take(self, count: int) -> Bits:
        self.position += count
        return self._bits[self.position - count : self.position]

    @property
    def overrun(self) -> bool:
        return self.position > self.end


def spread(words: NDArray[np.uint64], shape: Shape) -> Bits:
    """One map's words as a level 0 map."""
    bits = np.unpackbits(words.astype("<u8", copy=False).view(np.uint8), bitorder="little").view(bool)
    if len(bits) == 4**shape.root:
        return bits
    full = np.zeros((4**shape.root // 64, 64), bool)
    full[shape.blocks] = bits.reshape(-1, 64)
    return full.ravel()


def gather(bits: Bits, shape: Shape) -> NDArray[np.uint64]:
    """A level 0 map as words."""
    return np.packbits(bits, bitorder="little").view("<u8")[shape.blocks]


class ChunkEncoder(_Walk):
    """Writes one chunk's maps as raw bits, a pass at a time."""

    def __init__(self, height: int, width: int, out: BitWriter, maps: NDArray[np.uint64], low: int) -> None:
        super().__init__(height, width)
        self._out, self._maps, self._low = out, maps, low
        self._sign = spread(maps[0], self.shape) if len(maps) else self._lsp
        self._significance: list[Bits] = []

    def code(self, plane: int, kind: int) -> None:
        """Writes one pass."""
        if not 0 < 1 + plane - self._low < len(self._maps):
            if kind == LIS4:  # the chunk is one insignificant set
                self._out.parts.append(np.zeros(1, bool))
            return
        if kind == LIP:
            # A set that is tested had no higher bit, so bit `plane` alone says if it is significant.
            self._significance = [spread(self._maps[1 + plane - self._low], self.shape)]
            for _ in range(self._largest):
                self._significance.append(self._significance[-1].view(_FAMILY).astype(bool))
        self.run(kind)

    def _decide(self, level: int, tested: NDArray[np.intp]) -> Bits:
        bits = self._significance[level][tested]
        self._out.parts.append(bits)
        return bits

    def _signs(self, found: NDArray[np.intp]) -> None:
        self._out.parts.append(self._sign[found])

    def _refine(self, members: NDArray[np.intp]) -> None:
        self._decide(0, members)


class ChunkDecoder(_Walk):
    """Rebuilds one chunk's maps from raw bits, a pass at a time."""

    def __init__(self, height: int, width: int, source: BitReader) -> None:
        super().__init__(height, width)
        self._source = source
        self._sign = np.zeros(len(self._lsp), bool)
        self._planes: dict[int, Bits] = {}
        self._plane = 0
        self._blocks = 64

    def code(self, plane: int, kind: int) -> int:
        """Reads one pass. After a refinement pass, gives the number of leading blocks that it covered."""
        self._plane = plane
        if self._planes or kind == LIS4:
            self.run(kind)
        return self._blocks

    def maps(self, low: int) -> NDArray[np.uint64]:
        """The sign map and planes `low` and up, or nothing if no coefficient is significant."""
        if not self._planes:
            return np.zeros((0, len(self.shape.blocks)), np.uint64)
        nothing = np.zeros(len(self._lsp), bool)
        planes = [self._planes.get(plane, nothing) for plane in range(low, max(self._planes) + 1)]
        return np.array([gather(bits, self.shape) for bits in (self._sign, *planes)], np.uint64)

    def _bits(self) -> Bits:
        if self._plane not in self._planes:
            self._planes[self._plane] = np.zeros(len(self._lsp), bool)
        return self._planes[self._plane]

    def _decide(self, level: int, tested: NDArray[np.intp]) -> Bits:
        return self._source.take(tested.size)

    def _signs(self, found: NDArray[np.intp]) -> None:
        # A coefficient whose sign was cut off stays zero.
        there = max(0, self._source.end - self._source.position)
        self._sign[found[:there]] = self._source.take(len(found))[:there]
        self._bits()[found[:there]] = True

    def _refine(self, members: NDArray[np.intp]) -> None:
        there = self._source.end - self._source.position
        bits = self._source.take(len(members))
        if len(members) > there:  # a block that was cut off counts as not refined
            cut = members[there] >> 6
            self._blocks = int(np.searchsorted(self.shape.blocks, cut))
            members = members[members < 64 * cut]
        self._bits()[members] = bits[: len(members)]
