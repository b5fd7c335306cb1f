"""One tile of a few pictures to a substream and back. Pixels are [picture, row, column, channel]."""

from collections.abc import Sequence

import numpy as np

from ..._backends.base import Array
from ..._coders.base import Precoded
from ..._format.geometry import ceil_shift
from .decisions import CutShortError, DecisionReader, DecisionWriter, Side
from .guesses import MARGIN, Rows
from .rows import RowCoder
from .strangers import Alphabet
from .table import PixelType, code_table, colour_cells, colour_pixels, tabulate
from .tiles import levels_of

_MOST_TABULATED_COLOURS = 256
_ENDS, _SHORTEST_PART = 8, 32


def encode_tile(pixels: Array, kind: PixelType) -> Precoded | None:
    """None if the tile has too many distinct values."""
    table, cells = tabulate(pixels, kind)
    if len(table) > kind.most_values:
        return None
    if table.tolist() == [list(kind.first)]:
        return Precoded(b"", [])
    writer, entries = DecisionWriter(), len(table)
    if kind.is_colour and writer.flag(entries > _MOST_TABULATED_COLOURS):
        cells, entries = colour_cells(pixels), 0
    else:
        code_table(writer, kind, entries, table)
    ends = [] if entries == 1 else _write_cells(writer, Alphabet(entries, len(kind.first)), cells)
    return _in_parts(writer.finish(), ends)


def decode_tile(data: bytes, kind: PixelType, size: tuple[int, int, int], reduce: int) -> Array:
    """The tile after `reduce` halvings. Any bytes decode to something."""
    (pictures, height, width), channels = size, len(kind.first)
    shape = pictures, ceil_shift(height, reduce), ceil_shift(width, reduce), channels
    reader = DecisionReader(data)
    try:
        if kind.is_colour and reader.flag(False):
            return colour_pixels(_read_cells(reader, Alphabet(0, channels), size, reduce), channels)
        table = code_table(reader, kind, pictures * height * width)
        if len(table) == 1:
            return np.broadcast_to(table, shape)
        return table[_read_cells(reader, Alphabet(len(table), channels), size, reduce)]
    except CutShortError:
        return np.broadcast_to(np.array(kind.first, kind.unsigned), shape)


def _code_corners(coder: RowCoder, actuals: Sequence[int]) -> Array:
    """Codes the pictures of one cell that come before the first pass."""
    corners = [0]
    for actual in actuals:
        corners.append(coder.guesses.strangers.code(actual, corners[-1:] * 8))
    return np.array(corners[1:], np.uint32).reshape(-1, 1, 1)


def _code_pass(
    side: Side, coder: RowCoder, cells: Array, colours: bool, linked: bool, patterns: bool
) -> None:
    """Codes the odd rows. A row in which the bytes end stays as it was."""
    pictures, height, _ = cells.shape
    patterns = colours or side.flag(patterns)
    linked = pictures > 1 and side.flag(linked)

    def row(picture: int, y: int) -> list[int]:
        own = cells[picture, y].tolist()
        return [*own[:1] * MARGIN, *own, *own[-1:] * MARGIN]

    for picture in range(pictures):
        for y in range(1, height, 2):
            down = y + 1 if y + 1 < height else y - 1
            if follows := linked and picture > 0:
                hints = row(picture - 1, y), row(picture - 1, y - 1), row(picture - 1, down)
            else:
                below = y + 3 if y + 3 < height else down
                hints = row(picture, max(y - 2, 0)), row(picture, below), [0, 0, *row(picture, down)]
            rows = Rows(row(picture, y), row(picture, y - 1), row(picture, down), hints)
            coder.code(rows, follows, patterns)
            cells[picture, y] = rows.own[MARGIN:-MARGIN]


def _is_worth_linking(cells: Array) -> bool:
    """Whether the picture before often has the same edges, which makes it the better hint."""
    up, down = cells[:, :-2:2], cells[:, 2::2]
    edges = up[1:] != down[1:]
    return bool(3 * (edges & (up[1:] == up[:-1]) & (down[1:] == down[:-1])).sum() > edges.sum())


def _write_cells(writer: DecisionWriter, alphabet: Alphabet, whole: Array) -> list[int]:
    """Gives the number of certain bytes after each pass."""
    coder, pyramid = RowCoder(writer, alphabet), [whole]
    for _ in range(2 * levels_of(*whole.shape[1:])):
        pyramid.append(pyramid[-1][:, ::2].swapaxes(1, 2))
    _code_corners(coder, pyramid.pop().ravel().tolist())
    ends, patterns = [], False
    for cells in reversed(pyramid):
        if cells.shape[1] > 1:
            coder.restless = coder.guesses.unlike = 0
            _code_pass(writer, coder, cells, not alphabet.entries, _is_worth_linking(cells), patterns)
            # Patterns are slow. They pay where neighbours often fail, but not so often as to mean noise.
            restless, unlike = coder.restless, coder.guesses.unlike
            patterns = restless > 12000 and 2 * unlike < restless < 8 * unlike
        ends.append(writer.certain())
    return ends


def _read_cells(reader: DecisionReader, alphabet: Alphabet, size: tuple[int, int, int], reduce: int) -> Array:
    pictures, height, width = size
    coder = RowCoder(reader, alphabet)
    cells = _code_corners(coder, [0] * pictures)
    cut_passes = 0
    for level in range(levels_of(height, width) - 1, reduce - 1, -1):
        for side in (width, height):
            y = np.arange(ceil_shift(side, level))
            # An odd row starts as a copy of the row above it. Once the bytes have ended, it is that of its
            # neighbour on the side of the nearest coded row, and those are 2**depth even rows apart.
            depth = cut_passes // 2
            downward = (depth > 0) & (y & y >> depth & 1 == 1) & (y + 1 < len(y))
            cells = cells.swapaxes(1, 2)[:, y // 2 + downward]
            if cut_passes:
                cut_passes += 1
            elif len(y) > 1:
                try:
                    _code_pass(reader, coder, cells, not alphabet.entries, False, False)
                except CutShortError:
                    cut_passes = 1
    return cells


def _in_parts(data: bytes, pass_ends: list[int]) -> Precoded:
    """The last passes each end a part. A part that is too short for the head of a piece takes later bytes."""
    ends, end = [], 0
    for pass_end in pass_ends[-_ENDS:-1]:
        if not end or pass_end > end:
            end = max(pass_end, end + _SHORTEST_PART)
        ends.append(min(end, len(data)))
    ends.append(len(data))
    return Precoded(data, ends[:1] * (_ENDS - len(ends)) + ends)
