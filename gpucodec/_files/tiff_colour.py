"""TIFF samples that are not the colours a viewer shows: YCbCr, premultiplied alpha, and 2 or 4 bits.

Such a page is stored as it is shown, and its stored directory says so. Two entries of the metadata lead
back to the source: the tags that it had, and the residual, which is what converting back gets wrong.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import ifd
from . import tiff_tags as tags
from .contents import TIFF_COLOUR, TIFF_RESIDUAL, TIFF_TAGS, Array, ImageContents, channels_last, inflate

_DEPTH_TAGS = (tags.BITS, tags.MIN_SAMPLE, tags.MAX_SAMPLE, 291, 301, 340, 341)  # curves and value ranges too
_CHANGED_TAGS = (tags.PHOTOMETRIC, tags.EXTRA_SAMPLES, tags.NODATA, *tags.YCBCR_TAGS, *_DEPTH_TAGS)
_BLOCK = 1 << 18  # pixels that are converted at once, which bounds the memory for wider numbers


class _Conversion(NamedTuple):
    """Both directions take (pixels, channels) samples and the source's directory."""

    show: Callable[[Array, ifd.Directory], Array]
    code: Callable[[Array, ifd.Directory], Array]
    retag: Callable[[ifd.Directory], None]
    """Makes the directory describe the shown samples."""


def as_shown(contents: ImageContents) -> ImageContents:
    """The contents of a TIFF with each page as a viewer shows it. Other contents come back as they are.

    The reader has done this already, so it changes only a copy that holds a source's coded samples.
    """
    if TIFF_TAGS not in contents.metadata:
        return contents
    chain, big = tags.stored(contents.metadata[TIFF_TAGS])
    images, pages = tags.images_of(chain), list(contents.pages)
    arrays = [channels_last(page) for page in pages]
    if len(images) != len(pages) or not any(map(is_coded, arrays, images)):
        return contents
    sources, residuals = [], []
    for number, (coded, image) in enumerate(zip(arrays, images, strict=True)):
        sources.append(ifd.Directory(image.order))
        if is_coded(coded, image):
            sources[-1].tags = {tag: image.tags[tag] for tag in _CHANGED_TAGS if tag in image.tags}
            sources[-1].put(tags.PHOTOMETRIC, ifd.SHORT, tags.photometric(image))
            array, image.tags = shown(coded, image)
            residuals.append(coded ^ _coded(array, sources[-1]))
            colour = tags.colour_model(image, array.shape[-1])
            pages[number] = replace(
                pages[number], array=array.reshape(pages[number].array.shape), colour=colour
            )
    metadata = {**contents.metadata, TIFF_TAGS: tags.store(chain, big), TIFF_COLOUR: tags.store(sources, big)}
    if any(residual.any() for residual in residuals):
        little = (residual.astype(residual.dtype.newbyteorder("<")).tobytes() for residual in residuals)
        metadata[TIFF_RESIDUAL] = zlib.compress(b"".join(little))
    return replace(contents, pages=tuple(pages), metadata=metadata)


def as_coded(contents: ImageContents, images: Sequence[ifd.Directory]) -> Iterator[Array]:
    """Undo `as_shown`: yield each page's samples, channels last, and give its directory the source's tags."""
    arrays = [channels_last(page) for page in contents.pages]
    if TIFF_COLOUR not in contents.metadata:
        yield from arrays
        return
    residuals, start = b"", 0
    if contents.exact and TIFF_RESIDUAL in contents.metadata:
        residuals = inflate(contents.metadata[TIFF_RESIDUAL], sum(array.nbytes for array in arrays) + 1)
    for array, image, source in zip(
        arrays, images, tags.stored(contents.metadata[TIFF_COLOUR])[0], strict=True
    ):
        if not source.tags:
            yield array
            continue
        image.drop(*_CHANGED_TAGS)
        image.tags |= source.tags
        coded = _coded(array, source)
        if residuals:
            coded ^= np.frombuffer(residuals, coded.dtype.newbyteorder("<"), coded.size, start).reshape(
                coded.shape
            )
            start += coded.nbytes
        yield coded


def is_coded(array: Array, image: ifd.Directory) -> bool:
    """Whether a viewer shows other values than these samples, whose channels are last."""
    return bool(_conversions(array, image))


def shown(array: Array, image: ifd.Directory) -> tuple[Array, dict[int, ifd.Value]]:
    """The samples that a viewer shows, channels last, and the tags that describe them."""
    after = ifd.Directory(image.order, dict(image.tags))
    for conversion in _conversions(array, image):
        array = _by_blocks(conversion.show, array, image)
        conversion.retag(after)
    return array, after.tags


def _coded(array: Array, image: ifd.Directory) -> Array:
    for conversion in reversed(_conversions(array, image)):
        array = _by_blocks(conversion.code, array, image)
    return array


def _conversions(array: Array, image: ifd.Directory) -> list[_Conversion]:
    if array.dtype not in (np.uint8, np.uint16):
        return []
    photometric, channels = tags.photometric(image), array.shape[-1]
    found = []
    if photometric == tags.YCBCR and channels >= 3:
        found.append(_Conversion(_rgb, _ycbcr, retag_as_rgb))
    if (
        image.number(tags.EXTRA_SAMPLES, tags.ALPHA) == tags.PREMULTIPLIED
        and photometric in (tags.MIN_IS_BLACK, tags.RGB, tags.YCBCR)
        and channels > _colour_channels(image)
    ):
        found.append(_Conversion(_straight, _premultiplied, _retag_as_straight))
    if image.number(tags.BITS, 8) in (2, 4) and tags.colour_model(image, channels) != "other":
        found.append(_Conversion(_spread, _narrow, _retag_as_bytes))
    return found


def _by_blocks(convert: Callable[[Array, ifd.Directory], Array], array: Array, image: ifd.Directory) -> Array:
    pixels = array.reshape(-1, array.shape[-1])
    converted = np.empty(pixels.shape, pixels.dtype)
    for start in range(0, len(pixels), _BLOCK):
        converted[start : start + _BLOCK] = convert(pixels[start : start + _BLOCK], image)
    return converted.reshape(array.shape)


# YCbCr, by section 21 of the TIFF 6.0 specification. The arithmetic is written out, one rounded operation at
# a time, because a residual holds only if every machine converts alike, which a matrix product would not.


def _rgb(pixels: Array, image: ifd.Directory) -> Array:
    (r, g, b), zeros, scales = _ycbcr_constants(image, tags.white(image, pixels.dtype))
    luma, cb, cr = ((pixels[:, n] - zeros[n]) * scales[n] for n in range(3))
    red, blue = luma + cr * (2 - 2 * r), luma + cb * (2 - 2 * b)
    return _with_colours(pixels, [red, (luma - r * red - b * blue) / g, blue], image)


def _ycbcr(pixels: Array, image: ifd.Directory) -> Array:
    (r, g, b), zeros, scales = _ycbcr_constants(image, tags.white(image, pixels.dtype))
    red, green, blue = (pixels[:, n].astype(np.float64) for n in range(3))
    luma = r * red + g * green + b * blue
    planes = luma, (blue - luma) / (2 - 2 * b), (red - luma) / (2 - 2 * r)
    return _with_colours(pixels, [planes[n] / scales[n] + zeros[n] for n in range(3)], image)


def _ycbcr_constants(image: ifd.Directory, white: int) -> tuple[list[float], list[float], list[float]]:
    """The weights of red, green and blue in luma, and the code of zero and the scale of Y, Cb and Cr."""
    weights = _fractions(image, tags.YCBCR_WEIGHTS)
    if len(weights) != 3 or not all(0 < weight < 1 for weight in weights):
        weights = [0.299, 0.587, 0.114]
    ranges = _fractions(image, tags.YCBCR_RANGES)
    if len(ranges) != 6 or any(ranges[n] >= ranges[n + 1] for n in (0, 2, 4)):
        ranges = [0.0, white, (white + 1) / 2, white, (white + 1) / 2, white]
    extents = white, max(white // 2, 1), max(white // 2, 1)
    return weights, ranges[::2], [extents[n] / (ranges[2 * n + 1] - ranges[2 * n]) for n in range(3)]


def _fractions(image: ifd.Directory, tag: int) -> list[float]:
    if tag not in image.tags or image.tags[tag].type != ifd.RATIONAL:
        return [float(number) for number in image.numbers(tag)]
    pairs = np.frombuffer(image.data(tag), image.order + "u4").reshape(-1, 2).tolist()
    return [numerator / max(denominator, 1) for numerator, denominator in pairs]


def _with_colours(pixels: Array, planes: list[Array], image: ifd.Directory) -> Array:
    colours = np.clip(np.rint(np.stack(planes, axis=1)), 0, tags.white(image, pixels.dtype))
    return np.column_stack([colours, pixels[:, 3:]])


def retag_as_rgb(image: ifd.Directory) -> None:
    image.put(tags.PHOTOMETRIC, ifd.SHORT, tags.RGB)
    image.drop(*tags.YCBCR_TAGS)


# Premultiplied alpha. Dividing rounds down, as in Pillow, so multiplying and rounding up undoes it for every
# colour that is no brighter than its alpha.


def _straight(pixels: Array, image: ifd.Directory) -> Array:
    count, white, wide = _colour_channels(image), tags.white(image, pixels.dtype), pixels.astype(np.int64)
    alpha = wide[:, count, None]
    wide[:, :count] = np.minimum(wide[:, :count] * white // np.maximum(alpha, 1), white) * (alpha > 0)
    return wide


def _premultiplied(pixels: Array, image: ifd.Directory) -> Array:
    count, white, wide = _colour_channels(image), tags.white(image, pixels.dtype), pixels.astype(np.int64)
    wide[:, :count] = np.minimum((wide[:, :count] * wide[:, count, None] + white - 1) // white, white)
    return wide


def _colour_channels(image: ifd.Directory) -> int:
    return 1 if tags.photometric(image) == tags.MIN_IS_BLACK else 3


def _retag_as_straight(image: ifd.Directory) -> None:
    image.put(tags.EXTRA_SAMPLES, ifd.SHORT, tags.ALPHA, *image.numbers(tags.EXTRA_SAMPLES)[1:])


# Samples of 2 and 4 bits are spread over 0 to 255, as those of a PNG are.


def _spread(pixels: Array, image: ifd.Directory) -> Array:
    spread: Array = np.minimum(pixels.astype(np.int32) * _step(image), 255)
    return spread


def _narrow(pixels: Array, image: ifd.Directory) -> Array:
    narrow: Array = (pixels.astype(np.int32) + _step(image) // 2) // _step(image)
    return narrow


def _step(image: ifd.Directory) -> int:
    return 255 // tags.white(image, np.dtype(np.uint8))


def _retag_as_bytes(image: ifd.Directory) -> None:
    if (nodata := tags.nodata(image)) is not None:
        image.tags[tags.NODATA] = ifd.Value(ifd.ASCII, b"%r\0" % (nodata * _step(image)))
    image.drop(*_DEPTH_TAGS)
