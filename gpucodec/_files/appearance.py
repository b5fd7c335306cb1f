"""How a viewer shows a decoded page, where its samples and its colour model do not say it all."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._errors import FormatError
from . import ifd, palette, tiff_colour
from . import tiff_tags as tags
from .contents import MAXIMUM, MODE, SOURCE, TIFF_TAGS, Array

OTHER_MODES = ("YCbCr", "LAB", "HSV")
"""The modes of Pillow that a page holds with the colour model "other"."""


class Visible(NamedTuple):
    """The channels of a page that a viewer shows."""

    array: Array
    colour: str | None
    """A colour model, or one of `OTHER_MODES`. It stays "other" for a page that is no picture."""
    white: int
    """As `white_of` gives it."""


def white_of(dtype: DTypeLike, metadata: Mapping[str, bytes]) -> int:
    """The value of white in a file's first page, whose unsigned samples may not fill their dtype."""
    return _white(np.dtype(dtype), metadata, _directory(metadata, 0))


def visible(array: Array, colour: str | None, metadata: Mapping[str, bytes], index: int) -> Visible:
    """What a viewer shows of page `index` of a file, given its samples with the channels last."""
    channels, image = array.shape[-1], _directory(metadata, index)
    if image is not None:
        # The reader has converted the samples already, unless the copy holds the source's coded ones.
        array, described = tiff_colour.shown(array, image)
        image = ifd.Directory(image.order, described)
        if colour == "other":
            array, colour = _channels_of_tiff(array, image)
    elif colour == "other" and array.dtype == np.uint8:
        if channels == 3 and (mode := metadata.get(MODE, b"").decode("ascii", "replace")) in OTHER_MODES:
            colour = mode
        elif channels == 4 and SOURCE not in metadata:  # only `encode` of an RGBX image makes such a page
            array, colour = array[..., :3], "rgb"
    return Visible(array, colour, _white(array.dtype, metadata, image))


def _white(dtype: np.dtype[Any], metadata: Mapping[str, bytes], image: ifd.Directory | None) -> int:
    full = 1 if dtype.kind == "b" else (1 << 8 * dtype.itemsize) - 1
    if MAXIMUM in metadata:
        text = metadata[MAXIMUM]
        if not (text.isdigit() and len(text) <= 5 and 0 < int(text) < 65536):
            raise FormatError(f"the file's {MAXIMUM} metadata is not a 16-bit value: {text[:20]!r}")
        return min(int(text), full)
    if image is None or tags.photometric(image) == tags.INDEXED:
        return full
    return max(tags.white(image, dtype), 1)


def _channels_of_tiff(array: Array, image: ifd.Directory) -> tuple[Array, str]:
    photometric, channels = tags.photometric(image), array.shape[-1]
    alpha = image.number(tags.EXTRA_SAMPLES, tags.ALPHA) != tags.UNSPECIFIED
    if photometric == tags.RGB and channels >= 3:
        return (array[..., :4], "rgba") if alpha and channels > 3 else (array[..., :3], "rgb")
    if photometric == tags.CMYK and channels > 4:
        return array[..., :4], "cmyk"
    if photometric in (tags.MIN_IS_WHITE, tags.MIN_IS_BLACK, tags.MASK) and channels <= 2:
        return array[..., :1], "gray"
    if photometric == tags.CIELAB and channels == 3 and array.dtype == np.uint8:
        return array, "LAB"
    if photometric == tags.INDEXED and channels == 2 and array.dtype == np.uint8:
        colours = palette.expand(array[..., 0], tags.colour_table(image))[0]
        return (np.dstack([colours, array[..., 1]]), "rgba") if alpha else (colours, "rgb")
    return array, "other"


def _directory(metadata: Mapping[str, bytes], index: int) -> ifd.Directory | None:
    """The stored directory of a TIFF's page. It is shared, and must not be changed."""
    images = _directories(metadata[TIFF_TAGS]) if TIFF_TAGS in metadata else []
    return images[index] if index < len(images) else None


@lru_cache(maxsize=1)  # a viewer goes through the pages of one file
def _directories(record: bytes) -> list[ifd.Directory]:
    return tags.images_of(tags.stored(record)[0])
