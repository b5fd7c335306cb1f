"""The options of encode and decode, parsed once into frozen values."""

import re
from collections.abc import Iterable, Mapping, Set, Sized
from typing import Any, Literal, NamedTuple

from .._container import metadata as metadata_block
from .._errors import ArgumentError
from .._format.page import PageHeader
from .._format.transforms import DEFAULT_FOR_FLOATS, DEFAULT_LOSSLESS, DEFAULT_LOSSY, TRANSFORMS, Transform
from .._pages.fill import parse_fill
from . import checks

TRANSFORM_NAMES = (*TRANSFORMS, "palette", "auto")
ENTROPY_MODES = ("raw", "context")
DEFAULT_MAX_SAMPLES = 1 << 31
_LONGEST_RESIZED_SIDE = 1 << 24


class EncodeOptions(NamedTuple):
    """The options of `encode` that decide the bytes, checked."""

    bpp: float | None
    size: int | None
    psnr: float | None
    max_error: float
    """0 unless it is the target."""
    transform: Transform
    float_transform: Transform
    """The same, unless the choice was left to us."""
    entropy: str
    channel_axis: int | Literal["auto"] | None
    metadata: bytes
    """The metadata block, packed."""
    fill_value: int | float | None
    palette: str | None
    """"palette" or "auto", if that is the transform. The other two are then the defaults."""

    @property
    def has_target(self) -> bool:
        return bool(self.max_error) or (self.bpp, self.size, self.psnr) != (None, None, None)

    def transform_for(self, page: PageHeader) -> Transform:
        return self.float_transform if page.dtype.startswith("float") else self.transform


class DecodeOptions(NamedTuple):
    """The options of `decode` that say what to read, checked."""

    max_bytes: int | None
    bpp: float | None
    reduce: int
    region: tuple[slice, ...] | None
    index: int | tuple[int, ...] | None  # type: ignore[assignment]
    channel_axis: int | Literal["stored"] | None
    partial: bool
    max_samples: int
    resize: tuple[int, int] | None
    nearest: bool
    indices: bool


def refuse_unknown(unknown: Mapping[str, Any]) -> None:
    if unknown:
        raise ArgumentError(f"unknown option {next(iter(unknown))!r}")


def _channel_axis(value: Any, word: str) -> Any:
    if isinstance(value, str) and value != word:
        raise ArgumentError(f"channel_axis must be {word!r}, an axis or None, not {value!r}")
    return value if value is None or isinstance(value, str) else checks.integer("channel_axis", value)


def pack_metadata(metadata: Any) -> bytes:
    if not isinstance(metadata, Mapping):
        raise ArgumentError(f"metadata must map names to bytes, not be a {type(metadata).__name__}")
    for name, value in metadata.items():
        if not isinstance(name, str) or name.encode(errors="replace").decode() != name:
            raise ArgumentError(f"a metadata name must be a string of valid Unicode, not {name!r}")
        if not isinstance(value, bytes | bytearray | memoryview):
            raise ArgumentError(f"metadata[{name!r}] must be bytes, not a {type(value).__name__}")
    return metadata_block.pack({name: bytes(value) for name, value in metadata.items()})


def parse_encode(
    bpp: Any = None,
    size: Any = None,
    psnr: Any = None,
    max_error: Any = None,
    transform: Any = None,
    entropy: Any = "raw",
    channel_axis: Any = "auto",
    metadata: Any = None,
    fill_value: Any = None,
    **unknown: Any,
) -> EncodeOptions:
    refuse_unknown(unknown)
    checks.at_most_one(bpp=bpp, size=size, psnr=psnr, max_error=max_error)
    lossless = bpp is None and size is None and psnr is None
    palette = None
    if transform is not None and checks.one_of("transform", transform, TRANSFORM_NAMES) not in TRANSFORMS:
        palette, transform = transform, None
    default = DEFAULT_LOSSLESS if lossless else DEFAULT_LOSSY
    chosen = default if transform is None else TRANSFORMS[transform]
    if max_error is not None and not chosen.reversible:
        raise ArgumentError(
            f"transform={chosen.name!r} is lossy, so it cannot hold max_error. "
            f"Leave it out, or choose a reversible transform such as {DEFAULT_LOSSLESS.name!r}."
        )
    if lossless and not chosen.reversible:
        raise ArgumentError(
            f"transform={chosen.name!r} is lossy, so it needs a target: give bpp, size or psnr. "
            f"For lossless coding, choose a reversible transform such as {DEFAULT_LOSSLESS.name!r}."
        )
    return EncodeOptions(
        None if bpp is None else checks.positive("bpp", bpp),
        None if size is None else checks.integer("size", size, 0),
        None if psnr is None else checks.positive("psnr", psnr),
        0.0 if max_error is None else checks.bound("max_error", max_error),
        chosen,
        DEFAULT_FOR_FLOATS if transform is None and lossless else chosen,
        checks.one_of("entropy", entropy, ENTROPY_MODES),
        _channel_axis(channel_axis, "auto"),
        b"" if metadata is None else pack_metadata(metadata),
        parse_fill(fill_value),
        palette,
    )


def _region(region: Any) -> tuple[slice, ...]:
    parts = (region,) if isinstance(region, slice) else region
    if not isinstance(parts, tuple | list) or not all(isinstance(part, slice) for part in parts):
        raise ArgumentError(f"region must be two slices, such as np.s_[0:224, 100:324], not {region!r}")
    for part in parts:
        for end in (part.start, part.stop):
            if end is not None:
                checks.integer("the end of a slice in region", end)
        if part.step is not None and checks.integer("the step of a slice in region", part.step) != 1:
            raise ArgumentError(f"region takes slices with a step of 1, not {part.step!r}. Use reduce.")
    return tuple(parts)


def _size(size: Any) -> tuple[int, int]:
    if (
        not isinstance(size, Sized)
        or not isinstance(size, Iterable)
        or isinstance(size, Set | Mapping | bytes)
        or getattr(size, "ndim", 1) != 1
        or len(size) != 2
    ):
        raise ArgumentError(f"resize must be a height and a width, such as (224, 224), not {size!r}")
    height, width = (checks.integer("a side in resize", side, 1) for side in size)
    if max(height, width) > _LONGEST_RESIZED_SIDE:
        raise ArgumentError(f"resize={size!r} has a side longer than {_LONGEST_RESIZED_SIDE:,}")
    return height, width


def _switch(name: str, value: Any) -> bool:
    if not hasattr(value, "__bool__") or bool(getattr(value, "ndim", False)) or value not in (True, False):
        raise ArgumentError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def parse_decode(
    max_bytes: Any = None,
    bpp: Any = None,
    reduce: Any = 0,
    region: Any = None,
    index: Any = None,
    channel_axis: Any = "stored",
    partial: Any = False,
    max_samples: Any = None,
    resize: Any = None,
    interpolation: Any = "bilinear",
    indices: Any = False,
    **unknown: Any,
) -> DecodeOptions:
    refuse_unknown(unknown)
    checks.at_most_one(max_bytes=max_bytes, bpp=bpp)
    if isinstance(index, tuple):
        index = tuple(checks.integer("index", part) for part in index)
    elif index is not None:
        index = checks.integer("index", index)
    indices = _switch("indices", indices)
    return DecodeOptions(
        None if max_bytes is None else checks.integer("max_bytes", max_bytes, 0),
        None if bpp is None else checks.positive("bpp", bpp),
        min(checks.integer("reduce", reduce, 0), 31),  # by then every side is 1
        None if region is None else _region(region),
        index,
        _channel_axis(channel_axis, "stored"),
        _switch("partial", partial) or max_bytes is not None or bpp is not None,
        DEFAULT_MAX_SAMPLES if max_samples is None else checks.integer("max_samples", max_samples, 0),
        None if resize is None else _size(resize),
        checks.one_of("interpolation", interpolation, ("bilinear", "nearest")) == "nearest" or indices,
        indices,
    )


def parse_device(device: Any) -> str:
    """Takes a torch.device too."""
    name = str(device)
    if name != "cpu" and not re.fullmatch(r"cuda(:[0-9]+)?", name):
        raise ArgumentError(f"device must be 'cpu', 'cuda' or 'cuda:N', not {device!r}")
    return name
