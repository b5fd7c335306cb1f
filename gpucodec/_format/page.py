"""What the header says about one page: its array, and the layers that code it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import LimitError
from . import varint
from .fields import known, require
from .geometry import Layer, Plan, plan_for
from .transforms import BY_CODE, Transform
from .values import BASE_RANK, Layers, Values, read_values

_NARROW = ("bool", "uint8", "int8", "uint16", "int16")
DTYPES = (*_NARROW, "uint32", "int32", "uint64", "int64", "float16", "float32", "float64")
COLOURS = ("other", "gray", "gray-alpha", "rgb", "rgba", "cmyk")
COLOUR_CHANNELS = {"gray": 1, "gray-alpha": 2, "rgb": 3, "rgba": 4, "cmyk": 4}

MAX_AXES = 32
MAX_SIDE = 1 << 30
MAX_CHANNELS = 1 << 16
MAX_PRODUCT = 1 << 56
"""Of the axes that are not empty. NumPy cannot describe even an empty array much beyond this."""
_STEP_BIAS = 16
_HAS_VALUES = 128


@dataclass(frozen=True)
class PageHeader:
    shape: tuple[int, ...]
    dtype: str
    channel_axis: int | None
    colour: str
    orientation: int
    transform: Transform
    levels: int
    colour_transform: bool
    step_log2: int
    values: Values | None = None
    """None if the page's one layer is the array itself."""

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
    def reversible(self) -> bool:
        """Whether the complete stream gives back the very array."""
        return self.transform.reversible if self.values is None else self.values.bound == 0

    @cached_property
    def layers(self) -> Layers:
        count, channels, height, width = self.size
        coding = self.transform, self.levels, self.colour_transform, self.step_log2, BASE_RANK
        if self.values is not None:
            return self.values.layers(Layer(count, channels, height, width, "int32", 0, 0, 0, *coding))
        if self.wide:  # and empty
            return Layers(None, None, {}, {})
        dtype = "uint8" if self.dtype == "bool" else self.dtype
        limits = np.iinfo(dtype)
        low, high = (0, 1) if self.dtype == "bool" else (limits.min, limits.max)
        # 16-bit data seldom fills its range, so only bytes are centred.
        offset = 128 if self.dtype == "uint8" else 0
        return Layers(None, Layer(count, channels, height, width, dtype, low, high, offset, *coding), {}, {})

    @cached_property
    def plans(self) -> tuple[Plan, ...]:
        """Of the page's layers, in the order of their streams."""
        return tuple(map(plan_for, self.layers.in_order()))

    @cached_property
    def chunks(self) -> int:
        return sum(plan.layer.pictures * plan.chunk_count for plan in self.plans)

    @cached_property
    def streams(self) -> int:
        return sum(plan.streams for plan in self.plans)

    @cached_property
    def packed(self) -> bytes:
        axis = 0 if self.channel_axis is None else self.channel_axis + 1
        fields = [
            bytes([DTYPES.index(self.dtype) | _HAS_VALUES * (self.values is not None), len(self.shape)]),
            *map(varint.pack, self.shape),
            bytes([axis, COLOURS.index(self.colour) | (self.orientation - 1) << 5]),
            bytes([self.transform.code | self.levels << 4 | self.colour_transform << 7]),
        ]
        if not self.transform.reversible:
            fields.append(bytes([self.step_log2 + _STEP_BIAS]))
        if self.values is not None:
            fields.append(self.values.pack())
        return b"".join(fields)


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


def read_page(reader: varint.Reader) -> PageHeader:
    has_values, code = divmod(reader.byte(), _HAS_VALUES)
    dtype = known("dtype", dict(enumerate(DTYPES)), code)
    shape = tuple(reader.varint() for _ in range(reader.byte()))
    axis = reader.byte()
    require(len(shape) > (axis > 0) and axis <= len(shape), f"shape {shape} with channel axis {axis - 1}")
    channel_axis = axis - 1 if axis else None
    check_limits(shape, channel_axis)
    look, coding = reader.byte(), reader.byte()
    colour = known("colour model", dict(enumerate(COLOURS)), look & 31)
    transform = known("transform", BY_CODE, coding & 15)
    levels, colour_transform = coding >> 4 & 7, coding > 127
    step_log2 = 0 if transform.reversible else reader.byte() - _STEP_BIAS
    values = read_values(reader, dtype, transform.reversible) if has_values else None
    method = transform, levels, colour_transform, step_log2, values
    page = PageHeader(shape, dtype, channel_axis, colour, (look >> 5) + 1, *method)
    require(values is not None or not page.wide or not page.samples, f"{dtype} with no grid of values")
    channels = page.size[1]
    require(COLOUR_CHANNELS.get(colour, channels) == channels, f"{colour} with {channels} channels")
    require(channels >= 3 or not colour_transform, f"a colour transform of {channels} channels")
    require(bool(transform.steps) or levels == transform.max_levels, f"{transform.name} with {levels} levels")
    require(abs(step_log2) <= _STEP_BIAS, f"a quantiser step of 2**{step_log2}")
    return page
