"""The TIFF tags that reading and writing both treat specially."""

import io
import math
import re
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from .contents import Array, ImageError, inflate
from .ifd import Directory, DirectoryReader, DirectoryWriter

SUBFILE_TYPE, WIDTH, LENGTH, BITS, COMPRESSION, PHOTOMETRIC, FILL_ORDER = 254, 256, 257, 258, 259, 262, 266
DESCRIPTION, STRIP_OFFSETS, SAMPLES, ROWS_PER_STRIP, STRIP_SIZES = 270, 273, 277, 278, 279
MIN_SAMPLE, MAX_SAMPLE, X_RESOLUTION, Y_RESOLUTION, PLANAR, RESOLUTION_UNIT = 280, 281, 282, 283, 284, 296
PREDICTOR, COLOUR_MAP, TILE_WIDTH, TILE_LENGTH, TILE_OFFSETS, TILE_SIZES = 317, 320, 322, 323, 324, 325
EXTRA_SAMPLES, SAMPLE_FORMAT, JPEG_TABLES, OLD_JPEG_OFFSET, OLD_JPEG_SIZE = 338, 339, 347, 513, 514
YCBCR_WEIGHTS, SUBSAMPLING, YCBCR_POSITIONING, YCBCR_RANGES = 529, 530, 531, 532
XMP, DEPTH, TILE_DEPTH, ICC, NODATA = 700, 32997, 32998, 34675, 42113

# Values of PHOTOMETRIC, COMPRESSION, EXTRA_SAMPLES and SUBFILE_TYPE.
MIN_IS_WHITE, MIN_IS_BLACK, RGB, INDEXED, MASK, CMYK, YCBCR, CIELAB = 0, 1, 2, 3, 4, 5, 6, 8
UNCOMPRESSED, OLD_JPEG, DEFLATE = 1, 6, 8
UNSPECIFIED, PREMULTIPLIED, ALPHA = 0, 1, 2
OVERVIEW = 1

YCBCR_TAGS = (YCBCR_WEIGHTS, SUBSAMPLING, YCBCR_POSITIONING, YCBCR_RANGES)

CAMERA = (DESCRIPTION, 271, 272, 274, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, 305, 306, 315, 33432)
"""What EXIF's main directory shares with a TIFF page: make, model, orientation, date, artist and so on."""


def store(chain: Sequence[Directory], big: bool) -> bytes:
    """Directories without pixels, as a value for the metadata."""
    return zlib.compress(DirectoryWriter(chain[0].order, big).finish(chain), 9)


def stored(record: bytes) -> tuple[list[Directory], bool]:
    """Undo `store`."""
    reader = DirectoryReader(io.BytesIO(inflate(record)))
    return reader.all(), reader.big


def images_of(chain: Sequence[Directory]) -> list[Directory]:
    """The directory of each page, in the order of the pages."""
    return [image for directory in chain for image in directory.images()]


def photometric(directory: Directory) -> int:
    return directory.number(PHOTOMETRIC, MIN_IS_BLACK)


def white(directory: Directory, dtype: np.dtype[Any]) -> int:
    """The largest value of an unsigned sample."""
    return 1 if dtype.kind == "b" else (1 << min(directory.number(BITS, 64), 8 * dtype.itemsize)) - 1


def colour_model(directory: Directory, channels: int) -> str:
    """The colour model of a page that holds all the directory's channels."""
    alpha = directory.number(EXTRA_SAMPLES, ALPHA) != UNSPECIFIED
    models = {
        (MIN_IS_BLACK, 1): "gray",
        (MIN_IS_BLACK, 2): "gray-alpha" if alpha else "other",
        (RGB, 3): "rgb",
        (RGB, 4): "rgba" if alpha else "other",
        (CMYK, 4): "cmyk",
    }
    return models.get((max(photometric(directory), MIN_IS_BLACK), channels), "other")


def nodata(directory: Directory, first: Directory | None = None) -> float | None:
    """The value that GDAL's tag declares as missing. A whole number is an int, so that it is exact.

    An overview that has no such tag takes that of the file's `first` page.
    """
    if first and NODATA not in directory.tags and directory.number(SUBFILE_TYPE, 0) == OVERVIEW:
        directory = first
    text = directory.data(NODATA).partition(b"\0")[0].strip().lower().replace(b",", b".")
    text = re.sub(rb"1\.#(?:qnan|snan|ind)0*", b"nan", re.sub(rb"1\.#inf0*", b"inf", text))  # of old Windows
    try:
        return int(text) if re.fullmatch(rb"[-+]?\d{1,20}", text) else float(text)
    except ValueError:
        return None


def nearest(value: float, dtype: np.dtype[Any]) -> Any:
    """The sample that GDAL makes of a nodata value, which may be beyond the dtype."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            sample = dtype.type(value)
        largest = np.finfo(dtype).max  # which many files give with too few digits
        return (
            dtype.type(math.copysign(largest, value))
            if math.isclose(abs(value), largest, rel_tol=1e-6)
            else sample
        )
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    value = 0 if math.isnan(value) else min(max(value, low), high)
    return dtype.type(value if isinstance(value, int) else math.trunc(value + math.copysign(0.5, value)))


def colour_table(directory: Directory) -> Array:
    """The page's palette in 8 bits a colour. The directory keeps all 16."""
    values = np.array(directory.numbers(COLOUR_MAP), np.uint16)
    if not values.size or values.size % 3:
        raise ImageError("its palette is missing or invalid")
    # Some writers store 8-bit values; libtiff makes the same guess.
    return (values >> 8 if values.max() > 255 else values).astype(np.uint8).reshape(3, -1).T


def is_indexed(directory: Directory, channels: int) -> bool:
    return photometric(directory) == INDEXED and channels == 1


def flip_white(array: Array, directory: Directory) -> Array:
    """Between min-is-white and min-is-black, either way. Only unsigned samples have a white to flip."""
    if photometric(directory) != MIN_IS_WHITE or array.dtype.kind not in "bu":
        return array
    flips = np.zeros(array.shape[-1], array.dtype)
    flips[0] = white(directory, array.dtype)
    flipped: Array = array ^ flips
    return flipped
