"""Codes a cell that no guess has found, as numbers."""

from collections.abc import Sequence
from typing import NamedTuple

from .decisions import Side

_WORD = (1 << 64) - 1


class Alphabet(NamedTuple):
    """What the cells of a substream are: indices below `entries` or, if that is 0, colours."""

    entries: int
    channels: int


def mix(start: int, high: int, low: int) -> int:
    """A 64-bit hash of an earlier hash and two cells."""
    product = (start + (high << 32) + low + 1) * 0x9E3779B97F4A7C15 & _WORD
    return product ^ product >> 32


def wrapped(number: int, bits: int) -> int:
    """The signed number of so many bits that has the same lowest bits."""
    half = 1 << bits - 1
    return (number + half) % (2 * half) - half


def _predict(near: Sequence[int]) -> tuple[int, int, int]:
    """A value, how much the neighbours vary, and to which side of the value they lean."""
    up, down, left, *_, up_left, down_left = near
    upper, lower = left - up_left, left - down_left
    value = sorted([(up + down) >> 1, up + upper, down + lower])[1]
    activity = (abs(up - down) + abs(upper) + abs(lower)).bit_length()
    lean = up + down + left - 3 * value
    return value, min(activity, 11), (lean > 0) + (lean >= 0)


class StrangerCoder:
    """Predicts a cell from five of its eight neighbours, and codes the difference."""

    def __init__(self, side: Side, alphabet: Alphabet) -> None:
        self._side, self._alphabet = side, alphabet
        self._recent: dict[tuple[int, int], tuple[int, bool]] = {}
        """The last colour that began with certain bytes, and whether the one before it was the same."""
        self._recalls = 0
        """Whether each of the last two colours was found by its first byte."""

    def code(self, actual: int, near: Sequence[int]) -> int:
        return self._index(actual, near) if self._alphabet.entries else self._colour(actual, near)

    def _index(self, actual: int, near: Sequence[int]) -> int:
        value, activity, lean = _predict(near)
        last = self._alphabet.entries - 1
        start = min(max(value, 0), last)
        context = "index", activity, lean, start - 1 in near, start in near, start + 1 in near
        return min(max(start + self._side.number(context, 16, actual - start), 0), last)

    def _colour(self, actual: int, near: Sequence[int]) -> int:
        """A colour's bytes are coded from the lowest. After each, the last colour to begin so is offered."""
        cell, refused, slots = 0, near[0], []
        error = surprise = 0
        recalled = False
        for channel in range(self._alphabet.channels):
            shift = 8 * channel
            if channel:
                slots.append((channel, mix(0, 0, cell) >> 52))
                offer, again = self._recent.get(slots[-1], (0, False))
                if offer % (1 << shift) == cell and offer != refused:
                    context = "recent", channel, again, self._recalls, surprise > 2
                    if self._side.bit(context, actual == offer):
                        cell, recalled = offer, channel == 1
                        break
                    refused = offer
            value, activity, lean = _predict([each >> shift & 255 for each in near])
            start = value
            if channel in (1, 2):  # what matters is how the difference from the byte before varies
                activity = _predict([(each >> shift & 255) - (each >> shift - 8 & 255) for each in near])[1]
                start += error
            start = min(max(start, 0), 255)
            number = wrapped((actual >> shift) - start, 8)
            step = self._side.number(("byte", channel, activity, surprise if channel else lean), 8, number)
            byte = (start + step) & 255
            cell |= byte << shift
            error, surprise = byte - value, min(abs(wrapped(step, 8)).bit_length(), 4)
        self._recalls = (2 * self._recalls + recalled) & 3
        for slot in slots:
            self._recent[slot] = cell, self._recent.get(slot, (0, False))[0] == cell
        return cell
