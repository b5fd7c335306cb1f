"""A second reading of a source, by Pillow, so that `verify` does not rest on `compress`'s reader alone.

It is asked only about plain PNG and TIFF files, where two sound readers cannot differ.
"""

import io

import numpy as np
from PIL import Image, PngImagePlugin, TiffImagePlugin

from ..._files.contents import ImageContents
from ..._files.tiff_tags import NODATA

_PLAIN_MODES = ("L", "RGB", "RGBA", "I;16", "I;16B", "F")
_LOSSLESS_COMPRESSIONS = ("raw", "packbits", "tiff_lzw", "tiff_deflate", "tiff_adobe_deflate")


def disagrees(kind: str, data: bytes, decoded: ImageContents) -> bool:
    """Whether Pillow reads a source's first page, in the same shape, with other samples than the copy has."""
    ours = decoded.pages[0].array
    try:
        # Not through Image.open, whose limit on the pixels is not the one that the user has set.
        if kind == "png":
            image: Image.Image = PngImagePlugin.PngImageFile(io.BytesIO(data))
        elif kind != "tiff" or not _is_plain(image := TiffImagePlugin.TiffImageFile(io.BytesIO(data))):
            return False
        if image.mode not in _PLAIN_MODES or image.width * image.height > (
            Image.MAX_IMAGE_PIXELS or ours.size
        ):
            return False
        theirs = np.asarray(image)
    except Exception:  # a file that Pillow cannot read, in whatever way it says so, gets no second opinion
        return False
    if theirs.shape != ours.shape or theirs.dtype.newbyteorder("=") != ours.dtype:
        return False
    return not np.array_equal(theirs, ours, equal_nan=ours.dtype.kind == "f")


def is_plain_tiff(data: bytes) -> bool:
    """Whether a TIFF has just one page, plain and with no nodata value. Only its tags are read."""
    try:
        image = TiffImagePlugin.TiffImageFile(io.BytesIO(data))
        return _is_plain(image) and not image.is_animated and NODATA not in image.tag_v2
    except Exception:  # Pillow refuses a file with errors of many types
        return False


def _is_plain(image: TiffImagePlugin.TiffImageFile) -> bool:
    """Whether a TIFF's samples are all spelled out, pixel by pixel, and are shown as they are stored."""
    tags = image.tag_v2
    sizes = tags.get(TiffImagePlugin.STRIPBYTECOUNTS) or tags.get(TiffImagePlugin.TILEBYTECOUNTS) or (0,)
    return (
        image.info.get("compression") in _LOSSLESS_COMPRESSIONS
        and all(sizes)
        and tags.get(TiffImagePlugin.PHOTOMETRIC_INTERPRETATION) in (1, 2)
        and tags.get(TiffImagePlugin.PLANAR_CONFIGURATION, 1) == 1
        and tags.get(TiffImagePlugin.EXTRASAMPLES, (2,)) == (2,)
        and set(tags.get(TiffImagePlugin.BITSPERSAMPLE, ())) in ({8}, {16}, {32})
        and (tags.prefix == b"II" or image.mode != "F")
        and image.getexif().get(274, 1) == 1  # Pillow applies a TIFF's orientation
    )
