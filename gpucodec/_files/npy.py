"""NumPy's .npy files, which come back with their own byte order and memory order."""

import io
import math
from typing import BinaryIO

import numpy as np

from .._api.pages import Page
from . import contents as names
from .contents import Admit, ImageContents, ImageError, contents_of

_BIG_ENDIAN, _FORTRAN, _SCALAR = b">", b"F", b"0"


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = (
        np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    )
    shape, fortran, dtype = read_header(file)
    if dtype.kind not in "buif" or dtype.itemsize > 8:
        raise ImageError(f"gpucodec stores bool, integer and float arrays, not {dtype}; keep the original")
    samples = math.prod(shape)
    admit(samples, samples * dtype.itemsize)
    start = file.tell()
    present = file.seek(0, io.SEEK_END) - start
    if present < samples * dtype.itemsize:
        raise ImageError(f"it is cut short: {present:,} of {samples * dtype.itemsize:,} bytes of samples")
    file.seek(start)
    values = np.frombuffer(file.read(samples * dtype.itemsize), dtype)
    array = values.astype(dtype.newbyteorder("="), copy=False).reshape(
        shape or 1, order="F" if fortran else "C"
    )
    layout = _BIG_ENDIAN * dtype.str.startswith(">") + _FORTRAN * fortran + _SCALAR * (not shape)
    return contents_of([Page(array)], {names.NPY_LAYOUT: layout, names.TRAILER: file.read()})


def holds(contents: ImageContents) -> bool:
    return len(contents.pages) == 1


def write(contents: ImageContents) -> bytes:
    layout = contents.metadata.get(names.NPY_LAYOUT, b"")
    array = np.asarray(contents.pages[0].array)
    dtype = array.dtype.newbyteorder(">" if _BIG_ENDIAN in layout else "<")
    array = array.astype(dtype, order="F" if _FORTRAN in layout else "C", copy=False)
    file = io.BytesIO()
    np.save(file, array.reshape(()) if _SCALAR in layout else array, allow_pickle=False)
    return file.getvalue()
