"""Which samples a decode asks for, and the shape in which it gets them."""

import math
from collections.abc import Sequence
from typing import Literal

from .._errors import ArgumentError
from .._format.geometry import Rect, ceil_shift
from .._format.page import PageHeader
from .._pages.base import CodedPage, Selection
from . import checks

_Index = int | tuple[int, ...] | None


def choose_page(pages: Sequence[CodedPage], index: _Index) -> tuple[int, _Index]:
    """The page that `index` names, and what is left of it to choose a picture."""
    if len(pages) == 1:
        return 0, index
    if index is None and not pages[0].stands_for_file:
        raise ArgumentError(f"the stream has {len(pages)} pages. Pass index to choose one.")
    return _position((len(pages),), 0 if index is None else index, "pages"), None


def _position(stack: tuple[int, ...], index: int | tuple[int, ...], what: str) -> int:
    """Where an index falls in a stack, counted row by row."""
    lengths, parts = (stack, index) if isinstance(index, tuple) else ((math.prod(stack),), (index,))
    if len(parts) != len(lengths) or not all(-n <= i < n for i, n in zip(parts, lengths, strict=True)):
        raise ArgumentError(f"index={index} is out of range for {'x'.join(map(str, stack or (1,)))} {what}")
    position = 0
    for part, length in zip(parts, lengths, strict=True):
        position = position * length + part % length
    return position


def select(
    page: PageHeader,
    reduce: int,
    region: tuple[slice, ...] | None,
    index: _Index,
    channel_axis: int | Literal["stored"] | None,
) -> Selection:
    count, channels, height, width = page.size
    picture_axes = len(page.shape) - len(page.stack) - (page.channel_axis is not None)
    edges = [0, height, 0, width]
    if region is not None:
        if len(region) not in (picture_axes, 2):
            raise ArgumentError(f"region must be two slices, for rows and columns, not {len(region)}")
        rows, columns = (slice(None), *region)[-2:]
        edges = [*rows.indices(height)[:2], *columns.indices(width)[:2]]
    y0, y1, x0, x1 = edges
    y0, x0, y1, x1 = y0 >> reduce, x0 >> reduce, ceil_shift(y1, reduce), ceil_shift(x1, reduce)
    rect = Rect(y0, max(y0, y1), x0, max(x0, x1))
    if picture_axes == 1 and rect.y1 == rect.y0:
        raise ArgumentError("the array is a single row, and region leaves it out. Give one slice.")

    pictures, stack, axis = range(count), page.stack, page.channel_axis
    if index is not None:
        position = _position(stack, index, "pictures")
        pictures, stack = range(position, position + 1), ()
        axis = None if axis is None else max(0, axis - len(page.stack))
    shape = [*stack, *(rect.y1 - rect.y0, rect.x1 - rect.x0)[-picture_axes:]]
    if channel_axis is None and channels != 1:
        raise ArgumentError(f"channel_axis=None asks for no channels, but the image has {channels}")
    if channel_axis != "stored":
        axis = None if channel_axis is None else checks.axis("channel_axis", channel_axis, len(shape) + 1)
    if axis is not None:
        shape.insert(axis, channels)
    return Selection(pictures, reduce, rect, tuple(shape), axis)


def resized(page: PageHeader, selection: Selection, size: tuple[int, int]) -> tuple[int, ...]:
    """The shape of the selection once its pictures have this size."""
    y0, y1, x0, x1 = selection.rect
    if y0 == y1 or x0 == x1:
        raise ArgumentError(f"an empty region, of {y1 - y0}x{x1 - x0} samples, cannot be resized")
    axes = [axis for axis in range(len(selection.shape)) if axis != selection.channel_axis]
    if len(axes) < 2 and size[0] != 1:
        raise ArgumentError(f"an array of shape {page.shape} is a single row, so resize must be (1, width)")
    sides = dict(zip(reversed(axes), reversed(size), strict=False))
    return tuple(sides.get(axis, length) for axis, length in enumerate(selection.shape))
