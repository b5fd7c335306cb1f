"""The chunks of an array store as .gpc files. docs/zarr.md gives what is stored."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from .._api import checks
from .._api.decoding import decode
from .._api.encoding import encode
from .._api.info import info
from .._api.options import parse_encode
from .._backends.base import Array
from .._container.writing import bytes_at
from .._errors import ArgumentError, FormatError, UnsupportedError
from .._format.page import DTYPES, other_axes
from .._pages.fill import fill_for, parse_fill
from .._pages.layout import auto_channel_axis

NAME = "gpucodec"
_NOTE = "source.chunk"
_NOTE_FIELDS = ("shape", "fill", "order", "endian")
_PACKING_FILLS = {"int16": (-32767, -32768, 32767, -9999), "uint16": (65535,)}
"""The values with which netCDF and xarray customarily mark missing samples among packed integers."""
_PACKING_GAP = 256
"""How far such a value lies from all others. Data that merely reaches or saturates at it comes closer."""


@dataclass(frozen=True, kw_only=True)
class ChunkOptions:
    """How chunks are written. Reading needs none of it, since each file describes itself."""

    bpp: float | None = None
    psnr: float | None = None
    max_error: float | None = None
    fill_value: float | None = None
    transform: str | None = None
    entropy: str = "raw"
    channel_axis: int | Literal["auto"] | None = "auto"

    def __post_init__(self) -> None:
        # NumPy's scalars become Python's, which JSON can hold.
        parsed = parse_encode(**self._configuration())
        for name in ("bpp", "psnr", "max_error", "fill_value", "channel_axis"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, getattr(parsed, name))
        if isinstance(self.fill_value, float) and not math.isfinite(self.fill_value):
            object.__setattr__(self, "fill_value", None)  # it is kept in any case, and JSON cannot hold it

    def _configuration(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(ChunkOptions))
        return {
            field.name: value
            for field, value in values
            if type(value) is not type(field.default) or value != field.default
        }

    @classmethod
    def _from_configuration(cls, configuration: Mapping[str, Any]) -> Self:
        known = [field.name for field in fields(ChunkOptions)]
        if unknown := [name for name in configuration if name not in known]:
            raise ArgumentError(
                f"the {NAME} codec has no option {unknown[0]!r}: it takes {', '.join(known)}. "
                "If a later release wrote the array, upgrade gpucodec."
            )
        return cls(**configuration)


def _check_dtype(dtype: np.dtype[Any]) -> None:
    if dtype.name not in DTYPES:
        raise ArgumentError(
            f"the {NAME} codec cannot store dtype {dtype}: it takes {', '.join(DTYPES)}. "
            "Give this array another codec."
        )


def check_array(options: ChunkOptions, dtype: np.dtype[Any], axes: int) -> None:
    """Raises unless the options suit chunks of this dtype and this many axes."""
    _check_dtype(dtype)
    fill_for(options.fill_value, dtype.name)
    if isinstance(options.channel_axis, int):
        checks.axis("channel_axis", options.channel_axis, axes)


def encode_chunk(
    chunk: Array, options: ChunkOptions, memory: Mapping[str, str] | None = None, array_fill: Any = None
) -> bytes:
    """`memory` has the chunk's order and byte order, for a store that wants them back.

    `array_fill` is the array's own fill value, if the store tells it.
    """
    _check_dtype(chunk.dtype)
    note: dict[str, Any] = dict(memory or {})
    shape, channel_axis = _arrange(chunk.shape, options)
    samples = chunk.reshape(shape)
    missing = None  # an exact chunk keeps every value anyway
    if options.bpp or options.psnr or options.max_error:
        samples, fill = _without_padding(samples)
        missing = _missing_value(samples, options, array_fill)
        if samples.shape != shape:
            note["fill"] = fill
    if samples.shape != chunk.shape:
        note["shape"] = chunk.shape
    settings = {**options._configuration(), "channel_axis": channel_axis, "fill_value": missing}
    if options.bpp is not None:
        # The whole chunk's bytes, so that a sliver at the array's edge still has room for its header.
        settings["size"] = bytes_at(settings.pop("bpp"), math.prod(other_axes(shape, channel_axis)))
    metadata = {_NOTE: json.dumps(note, separators=(",", ":"), sort_keys=True).encode()} if note else None
    try:
        return encode(samples, metadata=metadata, **settings)
    except ArgumentError as error:
        if options.bpp is None:
            raise
        raise ArgumentError(
            f"a chunk of shape {chunk.shape} at bpp={options.bpp:g}: {error}. Raise bpp or use larger chunks."
        ) from error


def _missing_value(samples: Array, options: ChunkOptions, array_fill: Any) -> int | float | None:
    """The value that marks the missing samples of a lossy chunk.

    Zarr gives a fill value of 0 to every array that names none, so only the codec's own option can declare
    that one. And xarray keeps its _FillValue in an attribute, which Zarr 3 shows to no codec.
    """
    if options.fill_value is not None:
        return options.fill_value
    if array_fill:
        with suppress(ArgumentError):  # a filter may have changed the dtype
            return fill_for(parse_fill(array_fill), samples.dtype.name)
    customary = _PACKING_FILLS.get(samples.dtype.name, ())
    if not customary or not samples.size:
        return None
    least, greatest = int(samples.min()), int(samples.max())
    for value in customary:
        if value in (least, greatest):
            near = samples < value + _PACKING_GAP if value == least else samples > value - _PACKING_GAP
            if not (near & (samples != value)).any():
                return value
    return None


def _kept_axes(shape: tuple[int, ...]) -> list[int]:
    """An axis of length one after a longer one is dropped: it would make a picture of every row."""
    first = next((axis for axis, length in enumerate(shape) if length != 1), len(shape))
    return [axis for axis, length in enumerate(shape) if axis < first or length != 1]


def _coded_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(shape[axis] for axis in _kept_axes(shape)) or (1,)


def _arrange(chunk_shape: tuple[int, ...], options: ChunkOptions) -> tuple[tuple[int, ...], int | None]:
    """The shape in which a chunk is coded, and the channel axis in that shape."""
    shape = _coded_shape(chunk_shape)
    if options.channel_axis is None:
        return shape, None
    if options.channel_axis != "auto":
        axis = checks.axis("channel_axis", options.channel_axis, len(chunk_shape))
        return shape, None if chunk_shape[axis] == 1 else _kept_axes(chunk_shape).index(axis)
    # Only a short last axis is taken for channels. Three steps of time in a chunk are not a colour image.
    longer = tuple(length for length in shape if length != 1)
    if auto_channel_axis(longer) != len(longer) - 1:
        return shape, None
    if options.bpp is not None:
        raise ArgumentError(
            f"bpp counts pixels, and the last axis of a chunk of shape {chunk_shape} may or may not be "
            "channels. Give the codec channel_axis=-1 if it is, or channel_axis=None to count every sample."
        )
    return shape, len(shape) - 1


def _without_padding(samples: Array) -> tuple[Array, int]:
    """Cuts off the slabs at the end of each axis that hold only the last sample's bits, and gives those.

    A store pads the chunks at an array's edges with its fill value. Coded with loss, the padding would
    count towards the PSNR, widen a float's range, and no longer be the fill value when the array grows.
    """
    if not samples.size:
        return samples, 0
    bits = samples.view(np.dtype(f"u{samples.dtype.itemsize}").newbyteorder(samples.dtype.byteorder))
    fill = int(bits[(-1,) * bits.ndim])
    differs = bits != bits.dtype.type(fill)
    box = [slice(None)] * bits.ndim
    for axis in range(bits.ndim):
        if not differs[(*[slice(None)] * axis, slice(-1, None))].any():
            used = np.flatnonzero(differs.any(axis=other_axes(tuple(range(bits.ndim)), axis)).tolist())
            box[axis] = slice(int(used[-1]) + 1 if len(used) else 0)
    return samples[tuple(box)], fill


class StoredChunk(NamedTuple):
    """A chunk's file, with what its header and its note say."""

    data: Any
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    """In this machine's byte order."""
    coded: tuple[int, ...]
    """The file's own shape."""
    fill: int | None
    order: Literal["C", "F"]
    endian: Literal["<", ">"]

    def decode_into(self, out: Array) -> None:
        """Fills a C-contiguous array of the chunk's shape and dtype, on the host or on a GPU."""
        if self.fill is None:
            target = out.reshape(self.coded)
        else:
            out = out.reshape(_coded_shape(self.shape))
            bits = out.view(f"u{self.dtype.itemsize}")
            bits[...] = bits.dtype.type(self.fill)
            target = out[tuple(map(slice, self.coded))]
        decode(self.data, out=target, max_samples=target.size)


def open_chunk(data: Any) -> StoredChunk:
    header = info(data)
    if header.metadata is None or len(header.pages) > 1:
        decode(data, max_samples=0)  # says that it is cut short, or has pages
    assert header.metadata is not None
    text = header.metadata.get(_NOTE, b"{}")
    try:
        note = json.loads(text)
        unknown = [name for name in note.keys() if name not in _NOTE_FIELDS]  # noqa: SIM118 (a list is invalid)
        shape = tuple(checks.integer("shape", length, 0) for length in note.get("shape", header.shape))
        fill = checks.integer("fill", note["fill"], 0) if "fill" in note else None
        order, endian = note.get("order", "C"), note.get("endian", "<")
        whole = _coded_shape(shape)
        if fill is None:
            fits = header.shape in (shape, whole)
        else:
            inside = all(part <= length for part, length in zip(header.shape, whole, strict=True))
            fits = inside and fill < (2 if header.dtype.kind == "b" else 256**header.dtype.itemsize)
        if not fits or order not in ("C", "F") or endian not in ("<", ">"):
            raise ValueError
    except (AttributeError, RecursionError, TypeError, ValueError):
        raise FormatError(
            f"the chunk's {_NOTE} metadata is invalid for samples of shape {header.shape}: {text[:200]!r}"
        ) from None
    if unknown:
        raise UnsupportedError(
            f"the chunk's {_NOTE} metadata has the field {unknown[0]!r}. Upgrade gpucodec."
        )
    return StoredChunk(data, shape, header.dtype, header.shape, fill, order, endian)
