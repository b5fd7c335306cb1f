"""Hands JPEG pages to the code that makes their pixels on each back end."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ..._backends.base import Array, Backend
from ..._coders import native
from ..._coders.base import StoredPayload
from ..._errors import Error
from ..._extension import extension
from ..._format.geometry import Rect
from .coefficients import join_blocks
from .pixels import make_pixels

if TYPE_CHECKING:
    from .page import JpegPage


class PixelJob(NamedTuple):
    """A rectangle of one page, after at most three halvings."""

    file: StoredPayload
    page: "JpegPage"
    first_substream: int
    reduce: int
    rect: Rect
    out: Array
    """As [channel, row, column], with any strides."""


def decode_pixels(jobs: Sequence[PixelJob], backend: Backend, threads: int) -> list[Error | None]:
    """Gives, for each job, what was wrong with its bytes."""
    errors: list[Error | None] = []
    for file, page, first, reduce, rect, out in jobs:
        try:
            if backend.name == "native":
                native.read(
                    extension.decode_jpeg_pixels, file, page.packed, first, reduce, rect, out, threads
                )
            else:
                make_pixels(page.frame, join_blocks(file, page, first, reduce, rect), reduce, rect, out)
            errors.append(None)
        except Error as error:
            errors.append(error)
    return errors
