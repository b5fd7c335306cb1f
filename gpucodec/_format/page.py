"""What the header says about every page, of whatever kind: the array that it holds."""

import math
from dataclasses import dataclass
from functools import cached_property

from .._errors import LimitError
from . import varint
from .fields import known, require

_NARROW = ("bool", "uint8", "int8", "uint16", "int16")
DTYPES = (*_NARROW, "uint32", "int32", "uint64", "int64", "float16", "float32", "float64")
COLOURS = ("other", "gray", "gray-alpha", "rgb", "rgba", "cmyk")
COLOUR_CHANNELS = {"gray": 1, "gray-alpha": 2, "rgb": 3, "rgba": 4, "cmyk": 4}

MAX_AXES = 32
MAX_SIDE = 1 << 30
MAX_CHANNELS = 1 << 16
MAX_PRODUCT = 1 << 56
"""Of the axes that are not empty. NumPy cannot describe even an empty array much beyond this."""
_HAS_GRID = 128


@dataclass(frozen=True)
class PageHeader:
    """A page's array: its shape and dtype, and how its samples are to be shown."""

    shape: tuple[int, ...]
    dtype: str
    channel_axis: int | None
    colour: str
    orientation: int

    @cached_property
    def wide(self) -> bool:
        """Whether the dtype is one that no layer can have."""
        return self.dtype not in _NARROW

    @cached_property
    def stack(self) -> tuple[int, ...]:
        """The axes that are neither channels nor the picture's."""
        return self._other_axes[:-2]

    @cached_property
    def _other_axes(self) -> tuple[int, ...]:
        return other_axes(self.shape, self.channel_axis)

    @cached_property
    def size(self) -> tuple[int, int, int, int]:
        """Pictures, channels, height and width."""
        height, width = (1, *self._other_axes)[-2:]
        channels = 1 if self.channel_axis is None else self.shape[self.channel_axis]
        return math.prod(self.stack), channels, height, width

    @cached_property
    def pixels(self) -> int:
        return math.prod(self._other_axes)

    @cached_property
    def samples(self) -> int:
        return math.prod(self.shape)

    @property
    def array_fields(self) -> tuple[tuple[int, ...], str, int | None, str, int]:
        """The fields of this class, with which every kind of page is made."""
        return self.shape, self.dtype, self.channel_axis, self.colour, self.orientation

    def pack_array_fields(self, has_grid: bool) -> bytes:
        axis = 0 if self.channel_axis is None else self.channel_axis + 1
        return b"%c%c%b%c%c" % (
            DTYPES.index(self.dtype) | _HAS_GRID * has_grid,
            len(self.shape),
            b"".join(map(varint.pack, self.shape)),
            axis,
            COLOURS.index(self.colour) | (self.orientation - 1) << 5,
        )


def other_axes(shape: tuple[int, ...], channel_axis: int | None) -> tuple[int, ...]:
    return tuple(length for axis, length in enumerate(shape) if axis != channel_axis)


def check_limits(shape: tuple[int, ...], channel_axis: int | None) -> None:
    if len(shape) > MAX_AXES:
        raise LimitError(f"the array has {len(shape)} axes, and the format's limit is {MAX_AXES}")
    if max(shape) > MAX_SIDE:
        raise LimitError(f"an axis is {max(shape):,} long, and the format's limit is {MAX_SIDE:,}")
    if math.prod(length for length in shape if length) > MAX_PRODUCT:
        raise LimitError(f"the shape {shape} is beyond the format's limit of 2**56 samples")
    if channel_axis is not None and shape[channel_axis] > MAX_CHANNELS:
        raise LimitError(
            f"the array has {shape[channel_axis]:,} channels, and the format's limit is {MAX_CHANNELS:,}"
        )


def read_array_fields(reader: varint.FieldReader) -> tuple[PageHeader, bool]:
    """The fields that every page starts with, and whether the page has a grid of values."""
    has_grid, code = divmod(reader.byte(), _HAS_GRID)
    dtype = known("dtype", dict(enumerate(DTYPES)), code)
    shape = tuple(reader.varint() for _ in range(reader.byte()))
    axis = reader.byte()
    require(len(shape) > (axis > 0) and axis <= len(shape), f"shape {shape} with channel axis {axis - 1}")
    channel_axis = axis - 1 if axis else None
    check_limits(shape, channel_axis)
    look = reader.byte()
    colour = known("colour model", dict(enumerate(COLOURS)), look & 31)
    header = PageHeader(shape, dtype, channel_axis, colour, (look >> 5) + 1)
    channels = header.size[1]
    require(COLOUR_CHANNELS.get(colour, channels) == channels, f"{colour} with {channels} channels")
    return header, bool(has_grid)
