"""Codes one cell by a series of guesses."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .decisions import Side
from .strangers import Alphabet, StrangerCoder, mix

MARGIN = 2


class Rows(NamedTuple):
    """The row that is coded, the known rows on either side of it, and three rows that give hints.

    Each has a margin on either side, and places are counted from the start of the margin.
    """

    own: list[int]
    up: list[int]
    down: list[int]
    hints: tuple[list[int], list[int], list[int]]

    def neighbours(self, x: int) -> tuple[int, ...]:
        """In the order in which they are offered."""
        own, up, down, hints = self
        return up[x], down[x], own[x - 1], hints[0][x], up[x + 1], down[x + 1], up[x - 1], down[x - 1]


class _Pattern(NamedTuple):
    """The cell that last followed certain neighbours."""

    cell: int
    check: int
    hits: int


def mask_of(bits: Iterable[bool]) -> int:
    """The number that has these bits, the lowest first."""
    return sum(bit << place for place, bit in enumerate(bits))


def _likeness(near: Sequence[int], cell: int) -> int:
    return mask_of(each == cell for each in near)


class GuessCoder:
    """Offers cells one by one until one is right. `refused` has those that are known to be wrong."""

    def __init__(self, side: Side, alphabet: Alphabet) -> None:
        self._side = side
        self.strangers = StrangerCoder(side, alphabet)
        self.unlike = 0
        """The cells so far that equalled none of their neighbours."""
        self._patterns: dict[tuple[int, int], _Pattern] = {}
        self._last_strangers: dict[int, int] = {}
        self._streak = 0
        """Whether the wide pattern gave each of the last two cells."""
        self._strange = False
        """Whether the last cell that was offered its neighbours was coded as numbers."""

    def by_patterns(self, rows: Rows, x: int, refused: Sequence[int]) -> int:
        """Offers first what followed the same neighbours before: many of them, and then a few."""
        own, up, down, hints = rows
        wide = vertical = mix(0, up[x], down[x])
        for place in (x - 1, x + 1, x + 2):
            wide = mix(wide, up[place], down[place])
        wide = mix(mix(wide, hints[0][x], hints[0][x + 1]), hints[1][x], hints[2][x])
        hashes = mix(wide, own[x - 2], own[x - 1]), mix(vertical, 0, own[x - 1])
        tried: list[int] = []
        by_wide = False
        for order, key in enumerate(hashes):
            cell, check, hits = self._patterns.get((order, key >> 49), (0, 0, 0))
            if check != key & 0xFFFF | 1 or cell in refused or cell in tried:
                continue
            like = _likeness(rows.neighbours(x), cell)
            if self._side.fine_bit(("pattern", order + len(tried), hits, self._streak), like, own[x] == cell):
                self.unlike += not like
                by_wide = order == 0
                break
            tried.append(cell)
        else:
            cell = self.by_neighbours(rows, x, [*refused, *tried])
        self._streak = (2 * self._streak + by_wide) & 3
        for order in range(1 if by_wide else 2):
            self._remember(order, hashes[order], cell)
        return cell

    def _remember(self, order: int, key: int, cell: int) -> None:
        """A cell that has been right twice survives one mistake."""
        slot, new = (order, key >> 49), _Pattern(cell, key & 0xFFFF | 1, 0)
        old = self._patterns.get(slot)
        if old and old.check == new.check:
            if old.cell == cell:
                new = old._replace(hits=min(old.hits + 1, 3))
            elif old.hits >= 2:
                new = old._replace(hits=1)
        self._patterns[slot] = new

    def by_neighbours(self, rows: Rows, x: int, refused: Sequence[int]) -> int:
        near, truth = rows.neighbours(x), rows.own[x]
        up, down, left, *_, up_left, down_left = near
        mood = bool(refused), self._strange, up == down
        for place, cell in enumerate(near):
            if cell in refused or cell in near[:place]:
                continue
            if self._side.fine_bit(("neighbour", place, mood), _likeness(near, cell), truth == cell):
                self._strange = False
                return cell
        self.unlike += 1
        slot = mix(0, up, down) >> 54
        last = self._last_strangers.get(slot, 0)
        is_new = last not in near and last not in refused
        self._strange = not (is_new and self._side.bit(("last", mood), truth == last))
        if self._strange:
            last = self._last_strangers[slot] = self.strangers.code(
                truth, (up, down, left, up_left, down_left)
            )
        return last
