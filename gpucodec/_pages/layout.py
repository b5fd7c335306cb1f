"""Arrays of any shape, seen as [picture, channel, row, column]."""

import math
from functools import cache
from itertools import pairwise, product

from .._backends.base import Array


def auto_channel_axis(shape: tuple[int, ...]) -> int | None:
    if len(shape) < 3:
        return None
    if shape[-1] <= 4:
        return len(shape) - 1
    if shape[-3] in (3, 4):
        return len(shape) - 3
    if shape[-1] <= 16 and shape[-1] < min(shape[-3:-1]):
        return len(shape) - 1
    return None


def by_picture(array: Array, channel_axis: int | None) -> Array:
    """A view as [stack axes..., channel, row, column], with at least one stack axis."""
    if channel_axis == 2 and array.ndim == 3:  # the usual case, in half the time
        return array.transpose(2, 0, 1)[None]
    if channel_axis is None:
        array, channel_axis = array[None], 0
    if array.ndim == 2:  # a single row
        array, channel_axis = array[None], channel_axis + 1
    if array.ndim == 3:
        array, channel_axis = array[None], channel_axis + 1
    return array.transpose(_picture_order(array.ndim, channel_axis))


@cache
def _picture_order(axes: int, channel_axis: int) -> tuple[int, ...]:
    others = [axis for axis in range(axes) if axis != channel_axis]
    return (*others[:-2], channel_axis, *others[-2:])


def flat_stack(view: Array) -> Array:
    """Merges the stack axes of `by_picture`'s view. Makes a copy unless `stack_is_flat`."""
    return view if view.ndim == 4 else view.reshape(math.prod(view.shape[:-3]), *view.shape[-3:])


def stack_is_flat(view: Array) -> bool:
    if view.ndim == 4:
        return True
    axes = [
        (length, stride) for length, stride in zip(view.shape[:-3], view.strides, strict=False) if length > 1
    ]
    return all(outer == length * stride for (_, outer), (length, stride) in pairwise(axes))


def pictures_of(view: Array) -> list[Array]:
    """Each picture of `by_picture`'s view, as a view of [channel, row, column]."""
    return [view[position] for position in product(*map(range, view.shape[:-3]))]
