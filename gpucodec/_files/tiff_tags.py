"""The TIFF tags that reading and writing both treat specially."""

import numpy as np

from .contents import Array, ImageError
from .ifd import Directory

WIDTH, LENGTH, BITS, COMPRESSION, PHOTOMETRIC = 256, 257, 258, 259, 262
DESCRIPTION, STRIP_OFFSETS, SAMPLES, ROWS_PER_STRIP, STRIP_SIZES, MAX_SAMPLE = 270, 273, 277, 278, 279, 281
X_RESOLUTION, Y_RESOLUTION, PLANAR, RESOLUTION_UNIT, PREDICTOR = 282, 283, 284, 296, 317
COLOUR_MAP, EXTRA_SAMPLES, SAMPLE_FORMAT, XMP, DEPTH, ICC = 320, 338, 339, 700, 32997, 34675
MIN_IS_WHITE, MIN_IS_BLACK, RGB, INDEXED, CMYK, YCBCR = 0, 1, 2, 3, 5, 6
UNCOMPRESSED, DEFLATE = 1, 8

CAMERA = (DESCRIPTION, 271, 272, 274, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, 305, 306, 315, 33432)
"""What EXIF's main directory shares with a TIFF page: make, model, orientation, date, artist and so on."""


def colour_table(directory: Directory) -> Array:
    """The page's palette in 8 bits a colour. The directory keeps all 16."""
    values = np.array(directory.numbers(COLOUR_MAP), np.uint16)
    if not values.size or values.size % 3:
        raise ImageError("its palette is missing or invalid")
    # Some writers store 8-bit values; libtiff makes the same guess.
    return (values >> 8 if values.max() > 255 else values).astype(np.uint8).reshape(3, -1).T


def is_indexed(directory: Directory, channels: int) -> bool:
    return directory.number(PHOTOMETRIC, MIN_IS_BLACK) == INDEXED and channels == 1


def flip_white(array: Array, directory: Directory) -> Array:
    """Between min-is-white and min-is-black, either way. Only unsigned samples have a white to flip."""
    if directory.number(PHOTOMETRIC, MIN_IS_BLACK) != MIN_IS_WHITE or array.dtype.kind not in "bu":
        return array
    white = np.zeros(array.shape[-1], array.dtype)
    white[0] = 1 if array.dtype == bool else 2 ** directory.number(BITS, 8 * array.itemsize) - 1
    flipped: Array = array ^ white
    return flipped
