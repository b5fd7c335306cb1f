"""A loader's two calls for a batch: what the files hold, and their crops, written straight into a tensor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _backends
from .._backends.base import Array, Backend
from .._container.file import GpcFile
from .._errors import ArgumentError, Error
from .._extension import extension
from .._format.geometry import ceil_shift
from .._format.page import COLOURS, DTYPES
from . import checks
from .options import DecodeOptions, parse_decode
from .requests import PendingArray, as_asked, finish, native_as_asked, open_file, prepare_resized

_FIELDS = "height width channels dtype colour orientation pages pictures axes header_size size ok"
DESCRIPTION = np.dtype([(name, np.int64) for name in _FIELDS.split()])
"""A file's first page. `dtype` and `colour` are places in DTYPES and COLOURS, `axes` leaves out the channel
axis, `size` is that of the whole file, and `ok` is 0 if the header cannot be read."""


def describe_batch(files: Sequence[Any]) -> NDArray[Any]:
    """A DESCRIPTION of each file, from any prefix that holds its header."""
    rows = np.zeros(len(files), DESCRIPTION)
    if extension is not None:
        extension.describe_files(files, rows.view(np.int64))
    for item in np.flatnonzero(rows["ok"] == 0).tolist():
        try:
            file = GpcFile.in_memory(files[item])
        except Error:
            continue
        page = file.header.pages[0]
        pictures, channels, height, width = page.size
        codes = DTYPES.index(page.dtype), COLOURS.index(page.colour), page.orientation
        counts = len(file.header.pages), pictures, len(page.shape) - (page.channel_axis is not None)
        rows[item] = height, width, channels, *codes, *counts, file.header_size, min(file.size, 1 << 62), 1
    return rows


def decode_crops(
    files: Sequence[Any],
    boxes: NDArray[Any],
    orientations: NDArray[Any],
    out: Array | list[Array],
    *,
    interpolation: str = "bilinear",
    indices: bool = False,
    reduce: int = 0,
    lookup: Array = None,
    max_samples: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    stream: Any = None,
) -> dict[int, Error]:
    """Resizes a box of each file's first page into `out`, and gives the errors by item.

    Args:
        files: Whole files, or prefixes of them.
        boxes: (y0, y1, x0, x1) for each file, counted in the stored picture after `reduce`. They may be
            fractions. A whole box of the target's size is a plain copy.
        orientations: For each file, the EXIF code by which the resized box is turned.
        out: A NumPy or CuPy array of [item, channel, row, column] with any strides, or a list with an array
            for each item. In a list, [picture, channel, row, column] takes a whole stack. It has the pages'
            dtype and channels, but gray may fill three channels, and alpha may be left out.
        indices: Give the entry numbers of a source that had a palette, as one channel.
        lookup: For uint8 pages, the value in `out` for each sample, as a contiguous [channel, 256] array
            that lies where `out` does. Its items have 2, 4 or 8 bytes.
    """
    options = parse_decode(
        reduce=reduce, partial=True, max_samples=max_samples, interpolation=interpolation, indices=indices
    )
    boxes, orientations = (
        np.ascontiguousarray(boxes, np.float64),
        np.ascontiguousarray(orientations, np.uint8),
    )
    assert boxes.shape == (len(files), 4)
    assert len(orientations) == len(out) == len(files)
    if not len(files):
        return {}
    chosen = _backends.select(backend, out[0] if isinstance(out, list) else out, stream=stream)
    count = checks.thread_count(threads)
    with chosen.active():
        left: Sequence[int] = range(len(files))
        if chosen.array_type is not None:
            batch = extension.DecodeBatch(files, None, None, None, True, min(options.max_samples, 1 << 62))
            native_as_asked(batch, options)
            batch.crop(boxes, orientations, out, options.nearest, options.reduce, lookup)
            chosen.decode_files(batch, count)
            left = batch.left()
        pending: list[PendingArray | Error] = []
        for item in left:
            try:
                target = _as_stored(out[item], int(orientations[item]))
                pending.append(
                    _prepare(files[item], options, tuple(boxes[item].tolist()), target, lookup, chosen)
                )
            except Error as error:
                pending.append(error)
        results = finish(pending, chosen, count)
    return {item: result for item, result in zip(left, results, strict=True) if isinstance(result, Error)}


def _as_stored(target: Array, orientation: int) -> Array:
    """A view in which a stored picture can be written so that the target shows it upright."""
    if orientation > 4:
        target = target.swapaxes(-1, -2)
    down, across = -1 if orientation in (3, 4, 6, 7) else 1, -1 if orientation in (2, 3, 7, 8) else 1
    return target[..., ::down, ::across]


def _prepare(
    data: Any, options: DecodeOptions, box: tuple[float, ...], target: Array, lookup: Array, backend: Backend
) -> PendingArray:
    file = open_file(data, options)
    if target.ndim == 3 or len(file.header.pages) > 1:
        options = options._replace(index=0)
    file, options = as_asked(file, options)
    page, channels = file.header.pages[0], target.shape[-3]
    height, width = (ceil_shift(side, options.reduce) for side in page.size[2:])
    if not (0 <= box[0] < box[1] <= height and 0 <= box[2] < box[3] <= width):
        raise ArgumentError(f"the box {box} does not lie in a picture of {height}x{width}")
    fits = channels == page.size[1] or channels in {"gray": (3,), "gray-alpha": (1, 3), "rgba": (3,)}.get(
        page.colour, ()
    )
    if not fits or page.dtype not in ((target.dtype.name, "bool") if lookup is None else ("uint8",)):
        raise ArgumentError(
            f"{page.dtype} {page.colour} samples do not fit {target.dtype} with {channels} channels"
        )
    if page.dtype == "bool":
        target = target.view("uint8")
    pending = prepare_resized(file, options, box, target[None] if target.ndim == 3 else target, backend)
    return pending._replace(resizes=[job._replace(lookup=lookup) for job in pending.resizes])
