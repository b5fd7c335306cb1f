"""info: what a file's header says."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._container.file import GpcFile
from .._pages.base import CodedPage
from . import checks


@dataclass(frozen=True, kw_only=True)
class PageInfo:
    """One page of a .gpc file, as `info(data).pages` lists them."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    channel_axis: int | None
    colour: str
    """One of "gray", "gray-alpha", "rgb", "rgba", "cmyk" and "other"."""
    orientation: int
    """As in EXIF, 1 to 8. `decode` does not apply it."""
    transform: str
    levels: int
    step: float | None
    """The quantiser's step in the array's units, or None if the complete file is exact."""
    max_error: float | None
    """The most by which a sample of the whole file is off: 0 if exact, None if nothing is promised."""
    pixels: int
    """Samples divided by channels: what `bpp` counts."""


@dataclass(frozen=True, kw_only=True)
class StreamInfo(PageInfo):
    """What `info` returns. The fields of PageInfo are the first page's, but `pixels` counts all pages."""

    pages: tuple[PageInfo, ...]
    version: int
    entropy: str
    exact: bool
    """Whether the whole file decodes to the very array that was encoded."""
    size: int
    """The bytes of the whole file, even if only a prefix was given."""
    header_size: int
    """The shortest prefix that decodes."""
    metadata: Mapping[str, bytes] | None
    """None if there is some, but the prefix does not reach it."""

    @property
    def bpp(self) -> float:
        """Bits of the whole file for each pixel. Infinite for an empty array."""
        return 8 * self.size / self.pixels if self.pixels else float("inf")

    @property
    def palette(self) -> NDArray[np.uint8] | None:
        """The colours of the source's palette, as a row of RGB or RGBA for each entry.

        `palette[decode(data, indices=True)]` is the first page's picture. It is None if the source had no
        palette, or if the prefix does not reach the metadata.
        """
        if not self.metadata or self.colour not in ("rgb", "rgba"):
            return None
        from .indices import page_palettes

        (table,) = page_palettes(self.metadata, [self.colour])
        return None if table is None else np.array(table)


def _page_info(page: CodedPage, complete: bool) -> PageInfo:
    coding = page.coding
    return PageInfo(
        shape=page.shape,
        dtype=np.dtype(page.dtype),
        channel_axis=page.channel_axis,
        colour=page.colour,
        orientation=page.orientation,
        transform=coding.transform,
        levels=coding.levels,
        step=coding.step,
        max_error=coding.bound if complete else None,
        pixels=page.pixels,
    )


def info(data: Any) -> StreamInfo:
    """Describes a .gpc file, from any prefix that holds its header. The payload is not checked.

    Returns:
        The file's shape, dtype, size, coding and metadata, and those of each of its pages.

    Raises:
        FormatError: The data is no .gpc file, ends inside the header, or has a damaged header or metadata.
        LimitError: The header describes something beyond a limit of the format.

    Example:
        >>> import numpy as np, gpucodec
        >>> about = gpucodec.info(gpucodec.encode(np.zeros((48, 64, 3), np.uint8)))
        >>> about.shape, about.colour, about.exact
        ((48, 64, 3), 'rgb', True)
    """
    file = GpcFile.in_memory(checks.file_bytes(data))
    header = file.header
    pages = tuple(_page_info(page, header.complete) for page in header.pages)
    first = {field.name: getattr(pages[0], field.name) for field in fields(PageInfo)}
    return StreamInfo(
        **{**first, "pixels": header.pixels},
        pages=pages,
        version=header.version,
        entropy=header.entropy,
        exact=header.exact,
        size=file.size,
        header_size=file.header_size,
        metadata=file.metadata(),
    )
