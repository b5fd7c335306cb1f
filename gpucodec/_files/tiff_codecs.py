"""Decoding the kinds of TIFF segment that tifffile reads otherwise than GDAL, libtiff and OpenSlide do."""

import re
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from .._jpeg.markers import APP0, FRAME_MARKERS, SOS
from . import ifd
from . import tiff_tags as tags
from .contents import Array, ImageError

JPEG = (tags.OLD_JPEG, 7, 33007, 34892)
JPEG_2000 = (33003, 33004, 33005, 34712)
LERC = 34887
END_OF_IMAGE = b"\xff\xd9"

_APERIO_YCBCR = 33003
_JPEG_FILLER = 4096  # bytes, enough to get past the blocks of padding in one unit of coding
_CODESTREAM = b"\xff\x4f\xff\x51"  # JPEG 2000's start marker, and then that of its sizes
_SYCC_BOX = re.compile(rb"colr\x01..\0\0\0\x12", re.DOTALL)
# The marker of the coding style, with its flags for the colour transform and for the reversible wavelet.
_CODING_STYLE = re.compile(rb"\xff\x52\0.....(?P<colour>.)....(?P<reversible>.)", re.DOTALL)


def jpeg(data: bytes, page: Any, shape: tuple[int, int, int, int]) -> Array:
    """The samples of a JPEG segment. Three channels of YCbCr come as RGB, and all others as they are."""
    spaces: dict[str, Any] = {}
    if shape[3] == 3:
        spaces["outcolorspace"] = "RGB"
        if page.photometric != tags.YCBCR and not _declares_ycbcr(data):
            spaces["colorspace"] = "RGB"
    elif shape[3] == 4:
        spaces["outcolorspace"] = "CMYK"  # which leaves any four channels as they are, but for Adobe's YCCK

    def decode(coded: bytes) -> Array:
        return np.asarray(imagecodecs.jpeg_decode(coded, tables=page.jpegtables, shape=shape[1:3], **spaces))

    if data.rfind(END_OF_IMAGE) > data.rfind(bytes([0xFF, SOS])):
        return decode(data)
    # libjpeg paints what is missing gray. Only whole data decodes alike whatever bits follow it.
    data += b"\0" * data.endswith(b"\xff")
    array, *others = (
        decode(data + bits * _JPEG_FILLER + END_OF_IMAGE) for bits in (b"\0", b"\x55", b"\xff\0")
    )
    if not all(np.array_equal(array, other) for other in others):
        raise ImageError("it is cut short: a JPEG strip or tile ends before its last pixel")
    return array


def _declares_ycbcr(data: bytes) -> bool:
    """A JPEG that is a JFIF file or has subsampled channels holds YCbCr, whatever the tags say."""
    position = 2
    while len(head := data[position : position + 19]) > 4 and head[0] == 0xFF and head[1] != SOS:
        if head[1] == APP0 and head[4:9] == b"JFIF\0":
            return True
        if head[1] in FRAME_MARKERS and len(set(head[11::3])) > 1:
            return True
        position += 2 + int.from_bytes(head[2:4])
    return False


def jpeg_2000_is_converted(data: bytes) -> bool:
    """Whether imagecodecs turns the segment from YCbCr to RGB: it does if the segment itself says YCbCr."""
    start = data.find(_CODESTREAM)
    channels, second_step = data[start + 40 : start + 42], data[start + 46 : start + 47]
    return channels == b"\0\3" and (second_step != b"\1" or bool(_SYCC_BOX.search(data, 0, start)))


def jpeg_2000_is_aperio_ycbcr(data: bytes, page: Any, first: ifd.Directory) -> bool:
    """Aperio's code for YCbCr comes with an RGB tag. Bio-Formats and tifffile use the code for real RGB."""
    if page.compression != _APERIO_YCBCR or page.photometric != tags.RGB or page.shaped[-1] != 3:
        return False
    untransformed = data.startswith(_CODESTREAM) and not _coding_flag(data, "colour")
    return untransformed or first.data(tags.DESCRIPTION).startswith(b"Aperio")


def jpeg_2000_is_reversible(data: bytes) -> bool:
    return _coding_flag(data, "reversible")


def _coding_flag(data: bytes, name: str) -> bool:
    style = _CODING_STYLE.search(data)
    return style is not None and style[name] == b"\1"


def lerc(data: bytes, page: Any, shape: tuple[int, int, int, int], nodata: float | None) -> Array:
    """The samples of a LERC segment. Its mask stands for NaN, or for an alpha channel of 0 and 255."""
    values, valid = imagecodecs.lerc_decode(data, masks=True)
    channels = shape[3]
    if valid is not None and valid.ndim == 3:  # a plane and a mask for each channel
        values, valid = np.moveaxis(values, 0, -1), np.moveaxis(valid, 0, -1)
    else:
        values = np.atleast_3d(values)
        valid = np.ones((*values.shape[:2], 1), bool) if valid is None else valid[..., None]
    if page.parent.byteorder == ">":  # libtiff codes the file's bytes as if they were little-endian numbers
        values = values.byteswap()
    if values.dtype == np.uint8 and values.shape[2] == channels - 1:
        return np.concatenate([values * valid, valid * np.uint8(255)], axis=2)
    if valid.all():
        return np.asarray(values)
    if page.parent.byteorder == ">" and values.dtype.kind == "f":
        # libtiff looks for NaN in the swapped bytes, and so leaves out samples of other values.
        raise ImageError("a LERC mask leaves out samples of a big-endian file, and their values are unknown")
    if values.dtype.kind != "f" and nodata is None:
        raise ImageError("a LERC mask leaves out integer samples, and no nodata value says what they are")
    missing = np.nan if values.dtype.kind == "f" or nodata is None else nodata
    return np.where(valid, values, tags.nearest(missing, values.dtype))


def subsampled(data: bytes, page: Any, shape: tuple[int, int, int, int], factors: tuple[int, ...]) -> Array:
    """YCbCr that is kept as blocks of luma, each followed by its Cb and Cr, with a chroma for every pixel."""
    _, rows, columns, channels = shape
    if channels != 3 or page.bitspersample != 8 or page.predictor != 1 or not set(factors) <= {1, 2, 4}:
        raise ImageError("gpucodec reads subsampled YCbCr only as interleaved bytes with no predictor")
    if page.compression != tags.UNCOMPRESSED:
        data = tifffile.TIFF.DECOMPRESSORS[page.compression](data, out=3 * (rows + 3) * (columns + 3))
    across, down = factors
    grid = -(-rows // down), -(-columns // across)
    blocks = np.frombuffer(data, np.uint8, grid[0] * grid[1] * (across * down + 2)).reshape(*grid, -1)
    luma = blocks[..., :-2].reshape(*grid, down, across).swapaxes(1, 2).reshape(grid[0] * down, -1)
    return np.dstack([luma, blocks[..., -2:].repeat(down, axis=0).repeat(across, axis=1)])[:rows, :columns]
