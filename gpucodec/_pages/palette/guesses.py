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
        self._side, self._colours = side, not alphabet.entries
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
        known = mix(0, hints[1][x], hints[2][x])
        for row, place in ((up, x - 1), (up, x + 1), (down, x - 1), (down, x + 1), (hints[0], x)):
            known = mix(known, row[place + 1], row[place])
        hashes = mix(known, own[x - 2], own[x - 1]), mix(mix(0, up[x], down[x]), 0, own[x - 1])
        slots = (0, known >> 49 ^ hashes[0] >> 61), (1, hashes[1] >> 51)
        tried: list[int] = []
        by_wide = False
        for order, key in enumerate(hashes):
            cell, check, hits = self._patterns.get(slots[order], (0, 0, 0))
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
            self._remember(slots[order], hashes[order], cell)
        return cell

    def _remember(self, slot: tuple[int, int], key: int, cell: int) -> None:
        """A cell that has been right twice survives one mistake."""
        new = _Pattern(cell, key & 0xFFFF | 1, 0)
        old = self._patterns.get(slot)
        if old and old.check == new.check:
            if old.cell == cell:
                new = old._replace(hits=min(old.hits + 1, 3))
            elif old.hits >= 2:
                new = old._replace(hits=1)
        self._patterns[slot] = new

    def by_neighbours(self, rows: Rows, x: int, refused: Sequence[int]) -> int:
        near, actual = rows.neighbours(x), rows.own[x]
        up, down = near[:2]
        mood = bool(refused), self._strange, up == down
        offers = [(place, cell) for place, cell in enumerate(near) if cell not in (*refused, *near[:place])]
        # Colours that are like no neighbour come in patches, where one decision spares a row of wrong offers.
        is_asked = self._colours and self._strange and offers
        if is_asked and not self._side.bit(("any", bool(refused), _likeness(near, up)), actual in near):
            offers = []
        for place, cell in offers:
            close = not self._colours and min(abs(cell - up), abs(cell - down)) <= 1
            if self._side.fine_bit(("neighbour", place, mood, close), _likeness(near, cell), actual == cell):
                self._strange = False
                return cell
        self.unlike += 1
        slot = mix(0, up, down) >> 54
        last = self._last_strangers.get(slot, 0)
        is_new = last not in near and last not in refused
        self._strange = not (is_new and self._side.bit(("last", mood), actual == last))
        if self._strange:
            last = self._last_strangers[slot] = self.strangers.code(actual, near)
        return last
