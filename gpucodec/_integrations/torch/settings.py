"""A dataset's options, parsed once."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from ..._api import checks
from ..._api.options import parse_decode
from ..._errors import ArgumentError

_USUAL_RATIO = (3 / 4, 4 / 3)
_FLOATS = (torch.float16, torch.bfloat16, torch.float32, torch.float64)


@dataclass(frozen=True)
class Field:
    """One of the files that make up each sample of a `Dataset`, such as its mask.

    Args:
        pattern: The names of the source files, without ".gpc". Its one `*` matches any text, slashes too,
            and files for which that text is the same belong to one sample.
        labels: The files hold class numbers or measurements. They are read whole and exactly whatever the
            budget, as stored values or palette indices, and are resized by taking the nearest pixel.

    Raises:
        ArgumentError: The pattern does not have exactly one `*`.

    Example:
        >>> Dataset("packed", fields={"image": "images/*.jpg", "mask": Field("masks/*.png", labels=True)})
    """

    pattern: str
    _: KW_ONLY
    labels: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.pattern, str) or self.pattern.count("*") != 1:
            raise ArgumentError(
                f"a pattern of fields must have exactly one *, as 'masks/*.png' has, not {self.pattern!r}"
            )
        flag("labels", self.labels)


class Budget(NamedTuple):
    """How much of each file is read. With neither limit, all of it is."""

    bpp: float | None = None
    max_bytes: int | None = None


class RandomArea(NamedTuple):
    """The bounds of a random resized crop."""

    scale: tuple[float, float]
    """The crop's share of the picture's area."""
    ratio: tuple[float, float]
    """The crop's width over its height."""


class Normalization(NamedTuple):
    """One value for each channel, or one for all."""

    mean: tuple[float, ...]
    std: tuple[float, ...]


class Settings(NamedTuple):
    """What a dataset does with each picture."""

    reduce: int
    """The halvings that are left to the decoder."""
    reduce_by_resizing: int
    """The halvings of a dataset with fields. The decoder's own are centred differently for each kind of
    file, which would move a mask against its image."""
    resize: int | tuple[int, int] | None
    crop: tuple[int, int] | None
    random_crop: bool
    random_area: RandomArea | None
    flip: bool
    colour: str
    upright: bool
    channels_last: bool
    dtype: torch.dtype | None
    """A floating type, or None to leave the samples as they are."""
    normalization: Normalization | None
    skip: bool
    max_samples: int


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_) or value not in (True, False):
        raise ArgumentError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def parse_budget(bpp: Any, max_bytes: Any) -> Budget:
    checks.at_most_one(bpp=bpp, max_bytes=max_bytes)
    return Budget(
        None if bpp is None else checks.positive("bpp", bpp),
        None if max_bytes is None else min(checks.integer("max_bytes", max_bytes, 1), 1 << 53),
    )


def parse_fields(fields: Any) -> dict[str, Field]:
    if not isinstance(fields, Mapping) or not fields:
        raise ArgumentError(f"fields must be a dict such as {{'image': 'images/*.jpg'}}, not {fields!r}")
    return {name: field if isinstance(field, Field) else Field(field) for name, field in fields.items()}


def parse_settings(
    *,
    reduce: Any,
    resize: Any,
    crop: Any,
    random_crop: Any,
    scale: Any,
    ratio: Any,
    flip: Any,
    colour: Any,
    upright: Any,
    layout: Any,
    dtype: Any,
    normalize: Any,
    errors: Any,
    max_samples: Any,
    has_fields: bool,
) -> Settings:
    decoding = parse_decode(reduce=reduce, max_samples=max_samples)
    checks.at_most_one(reduce=decoding.reduce or None, resize=resize, scale=scale)
    if scale is not None and (crop is None or not random_crop):
        raise ArgumentError("scale draws a random part and resizes it to crop, so it needs a random crop")
    if scale is None and ratio is not None:
        raise ArgumentError("ratio shapes the part that scale draws. Give scale too, such as (0.08, 1).")
    if isinstance(resize, tuple | list):
        resize = _sides("resize", resize)
    elif resize is not None:
        resize = checks.integer("resize", resize, 1)
    ratio = _USUAL_RATIO if ratio is None else _bounds("ratio", ratio)
    colour = checks.one_of("colour", colour, ("rgb", "gray", "stored"))
    return Settings(
        reduce=0 if has_fields else decoding.reduce,
        reduce_by_resizing=decoding.reduce if has_fields else 0,
        resize=resize,
        crop=None if crop is None else _sides("crop", crop),
        random_crop=flag("random_crop", random_crop),
        random_area=None if scale is None else RandomArea(_bounds("scale", scale), ratio),
        flip=flag("flip", flip),
        colour=colour,
        upright=flag("upright", upright),
        channels_last=checks.one_of("layout", layout, ("NCHW", "NHWC")) == "NHWC",
        dtype=_floating_type(dtype, colour, normalize is not None),
        normalization=None if normalize is None else _normalization(normalize, colour),
        skip=checks.one_of("errors", errors, ("raise", "skip")) == "skip",
        max_samples=decoding.max_samples,
    )


def _sides(name: str, value: Any) -> tuple[int, int]:
    sides = value if isinstance(value, tuple | list) else (value, value)
    if len(sides) != 2:
        raise ArgumentError(f"{name} must be a side or (height, width), not {value!r}")
    return checks.integer(name, sides[0], 1), checks.integer(name, sides[1], 1)


def _bounds(name: str, value: Any) -> tuple[float, float]:
    if isinstance(value, tuple | list) and len(value) == 2:
        check = checks.bound if name == "scale" else checks.positive
        low, high = check(name, value[0]), checks.positive(name, value[1])
        if low <= high:
            return low, high
    raise ArgumentError(f"{name} must be (lowest, highest), not {value!r}")


def _floating_type(dtype: Any, colour: str, normalized: bool) -> torch.dtype | None:
    if dtype is None:
        return torch.float32 if normalized else None
    if isinstance(dtype, torch.dtype) and dtype in _FLOATS:
        return dtype
    if dtype is not torch.uint8:
        raise ArgumentError(f"dtype must be torch.uint8 or one of {_FLOATS}, not {dtype!r}")
    if normalized or colour == "stored":
        other = "normalize" if normalized else "colour='stored'"
        raise ArgumentError(f"dtype=torch.uint8 cannot hold what {other} gives. Leave dtype out.")
    return None


def _normalization(normalize: Any, colour: str) -> Normalization:
    try:
        mean, std = (
            tuple(torch.as_tensor(part, dtype=torch.float64, device="cpu").ravel().tolist())
            for part in normalize
        )
        sound = mean and std and all(map(math.isfinite, mean + std)) and all(std)
    except (TypeError, ValueError, RuntimeError):
        sound = False
    if not sound:
        raise ArgumentError(f"normalize must be (mean, std), finite and with no std of 0, not {normalize!r}")
    normalization = Normalization(mean, std)
    if colour != "stored":
        require_channels(normalization, 3 if colour == "rgb" else 1)
    return normalization


def require_channels(normalization: Normalization, channels: int) -> None:
    for name, values in zip(("means", "stds"), normalization, strict=True):
        if len(values) not in (1, channels):
            raise ArgumentError(f"normalize has {len(values)} {name} for pictures of {channels} channels")
