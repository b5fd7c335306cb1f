"""A dataset's options, parsed once."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._api import checks
from ..._api.options import parse_decode
from ..._errors import ArgumentError


class Budget(NamedTuple):
    bpp: float | None
    max_bytes: int | None


class Settings(NamedTuple):
    reduce: int
    crop: tuple[int, int] | None
    random_crop: bool
    colour: str
    upright: bool
    channels_last: bool
    transform: Callable[[Any], Any] | None
    skip: bool
    max_samples: int


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, int) or value not in (True, False):
        raise ArgumentError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def parse_budget(bpp: Any, max_bytes: Any) -> Budget:
    checks.at_most_one(bpp=bpp, max_bytes=max_bytes)
    return Budget(
        None if bpp is None else checks.positive("bpp", bpp),
        None if max_bytes is None else min(checks.integer("max_bytes", max_bytes, 1), 1 << 53),
    )


def _crop(crop: Any) -> tuple[int, int]:
    sides = crop if isinstance(crop, tuple | list) else (crop, crop)
    if len(sides) != 2:
        raise ArgumentError(f"crop must be a side or (height, width), not {crop!r}")
    return checks.integer("crop", sides[0], 1), checks.integer("crop", sides[1], 1)


def parse_settings(
    reduce: Any,
    crop: Any,
    random_crop: Any,
    colour: Any,
    upright: Any,
    layout: Any,
    transform: Any,
    errors: Any,
    max_samples: Any,
) -> Settings:
    if transform is not None and not callable(transform):
        raise ArgumentError(f"transform must be a function of a tensor, not {transform!r}")
    decoding = parse_decode(reduce=reduce, max_samples=max_samples)
    return Settings(
        decoding.reduce,
        None if crop is None else _crop(crop),
        flag("random_crop", random_crop),
        checks.one_of("colour", colour, ("rgb", "gray", "stored")),
        flag("upright", upright),
        checks.one_of("layout", layout, ("NCHW", "NHWC")) == "NHWC",
        transform,
        checks.one_of("errors", errors, ("raise", "skip")) == "skip",
        decoding.max_samples,
    )
