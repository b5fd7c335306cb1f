"""Whatever `encode` is given, checked and turned into pages."""

from functools import lru_cache
from typing import Any, Literal

import numpy as np

from .._backends.base import Backend
from .._errors import ArgumentError
from .._format.page import COLOUR_CHANNELS, COLOURS, DTYPES, PageHeader, check_limits
from .._pages import PageInput, layout
from .._pages.fill import fill_for
from . import checks
from .options import EncodeOptions
from .pages import Page, Pages

_COLOUR_BY_CHANNELS = {1: "gray", 2: "gray-alpha", 3: "rgb", 4: "rgba"}


def page_inputs(value: Any, options: EncodeOptions, backend: Backend) -> list[PageInput]:
    return [_page_input(page, options, backend) for page in _pages_of(value)]


def _pages_of(value: Any) -> tuple[Any, ...]:
    """Each a Page or a bare array."""
    if isinstance(value, Pages):
        if not value.pages:
            raise ArgumentError("a file needs at least one page")
        return value.pages
    return (value,)


def first_array(value: Any) -> Any:
    return _pages_of(value)[0].array if isinstance(value, Page | Pages) else value


def _array_and_colour(value: Any) -> tuple[Any, str | None]:
    """A Pillow image as its colours, with the colour model that its array would not tell."""
    if not hasattr(value, "getbands"):
        return value, None
    from .._files import pillow_images  # which imports Pillow

    return pillow_images.samples_of(value)


def source_palette(value: Any) -> dict[str, bytes]:
    """The metadata that gives a Pillow palette image its indices back. Other values have none."""
    if not hasattr(value, "getbands") or value.mode != "P":
        return {}
    from .._files import contents, pillow_images

    metadata = pillow_images.from_image(value).metadata
    return {name: metadata[name] for name in (contents.PALETTE, contents.TIES) if name in metadata}


def _page_input(page: Any, options: EncodeOptions, backend: Backend) -> PageInput:
    if isinstance(page, Page):
        value, look = page.array, (page.channel_axis, page.colour, page.orientation)
    else:
        value, colour = (page, None) if type(page) is np.ndarray else _array_and_colour(page)
        look = options.channel_axis, colour, 1
    array = backend.as_input(value)
    kind = array.dtype.kind
    if kind not in "biuf" or array.ndim == 0:
        found = f"a {type(value).__name__} with dtype {array.dtype} and shape {array.shape}"
        raise ArgumentError(f"expected bools, integers or floats with at least one axis, not {found}")
    header = _describe(array.shape, array.dtype, *look)
    samples = None
    if header.samples:
        samples = layout.flat_stack(
            layout.by_picture(array.view("uint8") if kind == "b" else array, header.channel_axis)
        )
    fill_value = options.fill_value
    if fill_value is None and isinstance(page, Page) and options.has_target:
        fill_value = page.fill_value  # an exact copy keeps it anyway, in a file that older releases read
    fill_value = fill_for(fill_value, header.dtype)
    return PageInput(header, samples, options.transform_for(header), options.max_error, fill_value)


@lru_cache(maxsize=128)
def _describe(
    shape: tuple[int, ...],
    dtype: Any,
    channel_axis: int | Literal["auto"] | None,
    colour: str | None,
    orientation: int,
) -> PageHeader:
    if dtype.name not in DTYPES:
        raise ArgumentError(f"dtype {dtype} is not supported. Use one of {', '.join(DTYPES)}.")
    if channel_axis == "auto":
        axis = layout.auto_channel_axis(shape)
    else:
        axis = None if channel_axis is None else checks.axis("channel_axis", channel_axis, len(shape))
    if axis is not None and len(shape) == 1:
        raise ArgumentError("channel_axis names the array's only axis, which leaves none for the picture")
    check_limits(shape, axis)
    channels = 1 if axis is None else shape[axis]
    colour = checks.one_of("colour", colour or _COLOUR_BY_CHANNELS.get(channels, "other"), COLOURS)
    if COLOUR_CHANNELS.get(colour, channels) != channels:
        raise ArgumentError(f"{colour} needs {COLOUR_CHANNELS[colour]} channels, not {channels}")
    if orientation not in range(1, 9):
        raise ArgumentError(f"orientation must be from 1 to 8, not {orientation!r}")
    return PageHeader(shape, dtype.name, axis, colour, orientation)
