"""Reading JPEG. libjpeg-turbo decodes the pixels, also the 12-bit and lossless ones that Pillow refuses."""

from typing import BinaryIO

import imagecodecs

from .._api.pages import Page
from .._jpeg import metadata
from .._jpeg.coefficients import read_picture
from .._jpeg.errors import DamagedJpeg, NotRepackable
from .._jpeg.layout import layout_of
from .._jpeg.markers import Picture, find_pictures
from .contents import Admit, ImageContents, ImageError, contents_of, page_of

_END_MARKER = b"\xff\xd9"


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    try:
        pictures = find_pictures(file.read())
    except DamagedJpeg as error:
        raise ImageError(error.problem) from None
    samples = sum(picture.samples for picture in pictures)
    admit(samples, samples * (1 if pictures[0].bits <= 8 else 2))
    warnings = []
    if not pictures[-1].has_end_marker:
        pictures[-1] = _up_to_last_scan(pictures[-1])
        warnings.append("it has no end marker")
    pages = [_page(picture) for picture in pictures]
    return contents_of(pages, metadata.metadata_of(pictures), metadata.left_out(pictures), warnings)


def _up_to_last_scan(picture: Picture) -> Picture:
    """Makes sure that every block is there. libjpeg would paint the rest of a cut file gray, and succeed."""
    try:
        return read_picture(picture, layout_of(picture)).picture
    except NotRepackable:
        raise ImageError(picture.cut_short().problem) from None


def _page(picture: Picture) -> Page:
    orientation = metadata.orientation_of(picture)
    coded = picture.data[picture.start : picture.end] + (b"" if picture.has_end_marker else _END_MARKER)
    if picture.shape[2] == 4:
        # Adobe's CMYK, the only kind in use, is stored inverted.
        inverted = imagecodecs.jpeg8_decode(coded, outcolorspace="CMYK")
        return page_of(2**picture.bits - 1 - inverted, orientation, "cmyk")
    return page_of(imagecodecs.jpeg8_decode(coded), orientation)
