"""Codes a row of cells between two known rows."""

from functools import cache

from .decisions import Odds, Side
from .guesses import MARGIN, GuessCoder, Rows, mask_of
from .strangers import Alphabet

_WEIGHTS = (2, 6, 2, 0, 2, 7, 3, 0, -1, 1, -1, -1, -1), (2, 6, 2, 0, 2, 5, 2, 0, 6, 1, -3, -3, 0)
_NEUTRAL = 6, 7
_ONE_IN_EIGHT: Odds = -(3 << 21), 1


@cache
def _first_odds(linked: bool, context: int) -> Odds:
    """The odds that a cell is the one above it start as a weighted vote of the bits of its context."""
    vote = sum(weight for bit, weight in enumerate(_WEIGHTS[linked]) if context >> bit & 1) - _NEUTRAL[linked]
    return vote * ((1 << 23) // (abs(vote) + 2)), 3


def _other(rows: Rows, x: int) -> int:
    """A restless cell is most likely the one above it, or this one."""
    _, up, down, _ = rows
    return next(cell for cell in (down[x], up[x + 1], down[x + 1], up[x - 1], down[x - 1]) if cell != up[x])


class RowCoder:
    """Codes calm cells as runs, and restless ones one by one."""

    def __init__(self, side: Side, alphabet: Alphabet) -> None:
        self._side, self._entries = side, alphabet.entries
        self.guesses = GuessCoder(side, alphabet)
        self.restless = 0
        """The restless cells so far."""
        self._histories = {"clean": 0, "thirds": 0}

    def code(self, rows: Rows, linked: bool, patterns: bool) -> None:
        """Fills `rows.own`, which for a decoder starts as a copy of `rows.up`."""
        own, up, down, _ = rows
        own[:MARGIN] = [up[MARGIN]] * MARGIN
        end = len(own) - MARGIN
        places = [
            x
            for x in range(MARGIN, end)
            if not (up[x - 1] == up[x] == up[x + 1] and down[x - 1] == down[x] == down[x + 1])
            or (not patterns and up[x] != down[x])
        ]
        self.restless += len(places)
        clean = thirds = False
        if not patterns:
            changed = {x for x in range(MARGIN, end) if own[x] != up[x]}
            clean = self._row_flag("clean", changed <= set(places))
            if places and self._entries != 2:
                thirds = self._row_flag("thirds", any(own[x] not in (up[x], _other(rows, x)) for x in places))
        start = MARGIN
        for x in places:
            if not clean:
                self._calm(rows, start, x, patterns)
            own[x] = (
                self.guesses.by_patterns(rows, x, ()) if patterns else self._choice(rows, x, linked, thirds)
            )
            start = x + 1
        if not clean:
            self._calm(rows, start, end, patterns)

    def _row_flag(self, name: str, bit: bool) -> bool:
        bit = self._side.bit((name, self._histories[name]), bit)
        self._histories[name] = (2 * self._histories[name] + bit) & 3
        return bit

    def _choice(self, rows: Rows, x: int, linked: bool, thirds: bool) -> int:
        own, up, down, hints = rows
        pair = up[x], _other(rows, x)
        hinted = hints[0][x], hints[0][x + 1], hints[1][x], hints[2][x]
        near = *down[x - 1 : x + 3], up[x - 1], own[x - 1], up[x + 1], up[x + 2], *hinted, own[x - 2]
        if thirds:
            third = [cell not in pair for cell in near]
            context = (
                "third",
                *(third[place] for place in (0, 2, 4, 6, 8)),
                third[3] or third[7] or third[9],
                third[10] or third[11],
                (down[x] == up[x], own[x - 1] == pair[0], own[x - 1] == pair[1]),
                min(abs(pair[0] - pair[1]), 3),
            )
            if self._side.bit(context, own[x] not in pair, _ONE_IN_EIGHT):
                return self.guesses.by_neighbours(rows, x, pair)
            low = min(pair)
            votes = mask_of((cell <= low) == (up[x] == low) for cell in near)
        else:
            votes = mask_of(cell == up[x] for cell in near)
        return pair[not self._side.bit(("up", linked, votes), own[x] == up[x], _first_odds(linked, votes))]

    def _calm(self, rows: Rows, x: int, end: int, patterns: bool) -> None:
        """Codes the cells from `x` to `end`, beside which neither known row changes."""
        own, up, down, hints = rows
        while x < end:
            left, refused = own[x - 1], []
            if left in (up[x], own[x - 2]):
                stop = self._run(own, x, end, (up[x] == left, down[x] == left, hints[0][x] == left))
                own[x:stop] = [left] * (stop - x)
                if stop == end:
                    return
                x, refused = stop, [left]
            if refused and self._entries == 2:
                own[x] = left ^ 1
            else:
                own[x] = (self.guesses.by_patterns if patterns else self.guesses.by_neighbours)(
                    rows, x, refused
                )
            x += 1

    def _run(self, own: list[int], start: int, end: int, kind: tuple[bool, ...]) -> int:
        """Gives the place of the first cell from `start` that is not the one before it, or `end`."""
        stop = next((x for x in range(start, end) if own[x] != own[x - 1]), end)
        if self._side.bit(("run", kind, min((end - start).bit_length(), 11)), stop == end):
            return end
        low, high = start, end
        while high - low > 1:
            middle = (low + high) // 2
            context = "half", low == start, high == end, (high - low - 1).bit_length()
            low, high = (low, middle) if self._side.bit(context, stop < middle) else (middle, high)
        return low
