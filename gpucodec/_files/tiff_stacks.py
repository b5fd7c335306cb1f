"""ImageJ, MetaMorph and tifffile can write a whole stack behind the directory of its first plane."""

import json
import math
import re
from typing import Any, BinaryIO

import numpy as np

from . import ifd
from . import tiff_tags as tags
from .contents import Array, ImageError
from .kinds import unreadable

STK_PLANES = 33629
_ALIGNMENT = 16  # the most padding that writers put after pixels


def plane_count(image: ifd.Directory, page: Any, directories: int, file_size: int) -> int:
    """The planes that lie behind the directory of a `tifffile.TiffPage`, its own among them."""
    description = image.data(tags.DESCRIPTION)
    declared = 1
    if STK_PLANES in image.tags and directories == 1:
        declared = len(image.tags[STK_PLANES].data) // 8
    elif description.startswith(b"ImageJ=") and directories == 1:
        declared = int(match[1]) if (match := re.search(rb"\nimages=(\d+)", description)) else 1
    elif description.startswith(b'{"shape"') and (directories == 1 or b'"truncated": true' in description):
        declared = _shaped_planes(description, page.size)
    if declared <= 1:
        return 1
    if STK_PLANES in image.tags and not page.is_final:
        raise unreadable("compressed MetaMorph STK")
    start = page.dataoffsets[0]
    places = (image.offset, *(tag.valueoffset for tag in page.tags))
    present, rest = divmod(min((at for at in places if at > start), default=file_size) - start, page.nbytes)
    if not page.is_final or (present == 1 and rest < _ALIGNMENT):
        return 1  # one plane that was saved out of a stack, with the stack's description
    if present < declared:
        raise ImageError(f"it is cut short: {present:,} of the {declared:,} planes that it declares")
    if b'"truncated": true' in description:
        description = description.replace(b'"truncated": true', b'"truncated": false')
        image.tags[tags.DESCRIPTION] = ifd.Value(ifd.ASCII, description)
    return declared


def _shaped_planes(description: bytes, plane: int) -> int:
    """The planes that tifffile's description declares, unless the picture has been resized since."""
    try:
        shape = json.loads(description.rstrip(b"\0 "))["shape"]
    except ValueError:
        return 1
    splits = (at for at in range(len(shape)) if math.prod(shape[at:]) == plane)
    return int(math.prod(shape[: next(splits, 0)]))


def further_planes(file: BinaryIO, page: Any, planes: int, order: str) -> list[Array]:
    if planes == 1:
        return []
    file.seek(page.dataoffsets[0] + page.nbytes)
    stack = np.frombuffer(file.read((planes - 1) * page.nbytes), page.dtype.newbyteorder(order))
    return list(stack.astype(page.dtype, copy=False).reshape(planes - 1, *page.shaped))


def next_directory(first: ifd.Directory) -> ifd.Directory:
    directory = ifd.Directory(first.order, dict(first.tags))
    directory.drop(tags.DESCRIPTION, 50838, 50839)  # with ImageJ's metadata, these describe the stack
    return directory
