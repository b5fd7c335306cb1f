"""Where a crop lies in a stored picture, which may be reduced, turned, or smaller than the crop."""

from typing import NamedTuple

from ..._format.geometry import ceil_shift


class Turn(NamedTuple):
    """From the stored picture to the upright one: first the transposition, then the flips."""

    transpose: bool
    flip_rows: bool
    flip_columns: bool


_TURNS = {
    1: Turn(False, False, False),
    2: Turn(False, False, True),
    3: Turn(False, True, True),
    4: Turn(False, True, False),
    5: Turn(True, False, False),
    6: Turn(True, False, True),
    7: Turn(True, True, True),
    8: Turn(True, True, False),
}
"""By EXIF orientation."""


class Frame(NamedTuple):
    region: tuple[slice, slice] | None
    """For `decode`."""
    turn: Turn


def frame(
    size: tuple[int, int],
    orientation: int,
    reduce: int,
    crop: tuple[int, int] | None,
    place: tuple[float, float] | None,
) -> Frame:
    """`crop` is in the reduced, upright picture. `place` is in [0, 1) along each side, or None to centre."""
    turn = _TURNS[orientation]
    if crop is None:
        return Frame(None, turn)
    sides = size[::-1] if turn.transpose else size
    spans = []
    for axis, flip in enumerate((turn.flip_rows, turn.flip_columns)):
        side = ceil_shift(sides[axis], reduce)
        length = min(crop[axis], side)
        slack = side - length
        start = slack // 2 if place is None else int(place[axis] * (slack + 1))
        start = slack - start if flip else start
        spans.append(slice(start << reduce, (start + length) << reduce))
    rows, columns = spans[::-1] if turn.transpose else spans
    return Frame((rows, columns), turn)
