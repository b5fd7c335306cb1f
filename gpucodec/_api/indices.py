"""decode's indices=True and info's palette: the entry numbers and colours of a source that had a palette.

A file holds such a source's colours, whatever its kind of page. The numbers are found from them again.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np

from .._backends.base import Array, Backend, on_host
from .._container.file import GpcFile
from .._errors import ArgumentError, Error, FormatError, LimitError
from .._files import contents, palette, tiff_tags
from .._format import varint
from .._format.geometry import Plan, Rect
from .._format.page import PageHeader, other_axes
from .._pages.base import CodedPage, Coding, PageRequest, Selection
from .._pages.palette.page import PalettePage
from .limits import check_samples
from .options import DecodeOptions
from .selection import choose_page


def page_palettes(metadata: Mapping[str, bytes], colours: Sequence[str]) -> list[Array | None]:
    """The source's palette for each page, as (entries, 3 or 4) bytes. `colours` has the pages' models."""
    try:
        tables = [palette.stored_table(metadata)] * len(colours)
        if contents.TIFF_TAGS in metadata and "rgb" in colours:
            images = tiff_tags.images_of(tiff_tags.stored(metadata[contents.TIFF_TAGS])[0])
            for number, image in enumerate(images[: len(colours)]):
                if tiff_tags.is_indexed(image, 1) and colours[number] == "rgb":
                    tables[number] = tiff_tags.colour_table(image)
    except contents.ImageError as error:
        raise FormatError(f"the file's record of its source's palette is invalid: {error}") from None
    models = {3: "rgb", 4: "rgba"}
    return [
        table if table is not None and models[table.shape[1]] == colour else None
        for table, colour in zip(tables, colours, strict=True)
    ]


@lru_cache(maxsize=64)
def entries_of(stored: bytes) -> bytes:
    """A stored palette as the extension takes it: with 256 entries, or with none if it cannot."""
    try:
        table = palette.stored_table({contents.PALETTE: stored})
    except contents.ImageError:
        return b""
    return b"" if table is None or len(table) > 256 else palette.padded(table).tobytes()


def as_indices(file: GpcFile, options: DecodeOptions) -> tuple[GpcFile, DecodeOptions]:
    """The file as if the chosen page held its entry numbers, and the options with which to decode that."""
    pages = file.header.pages
    number, _ = choose_page(pages, options.index)
    page, metadata = pages[number], file.metadata()
    if metadata is None or (file.header.exact and not file.complete):
        raise ArgumentError("indices=True needs the whole file, and this is only a part of it")
    if not file.header.exact:
        raise ArgumentError("indices=True needs an exact copy, and this file is lossy or was cut to a size")
    tables = page_palettes(metadata, [each.colour for each in pages])
    if (table := tables[number]) is None or page.dtype != "uint8":
        raise ArgumentError(
            "indices=True needs a copy of a palette image, and this file has no palette. "
            "Leave it out to get the stored values."
        )
    check_samples((page,), options.max_samples)
    ranks = None
    if contents.TIES in metadata:  # they run through the pages that have a palette
        counts = [0 if own is None else each.pixels for each, own in zip(pages, tables, strict=True)]
        if sum(counts) > options.max_samples:
            raise LimitError(
                f"indices=True reads a record of {sum(counts):,} pixels in all of the file's pages, over the "
                f"limit of {options.max_samples:,}. Raise max_samples if you trust it."
            )
        ranks = _ranks(metadata, sum(counts))[sum(counts[:number]) :][: page.pixels]
        if len(ranks) < page.pixels:
            raise FormatError("the file's record of equal palette entries is shorter than its picture")
        ranks = ranks.reshape(page.size[0], *page.size[2:])
    shape, dtype = other_axes(page.shape, page.channel_axis), "uint8" if len(table) <= 256 else "uint16"
    own = _IndexPage(shape, dtype, None, "gray", page.orientation, page, table, ranks)
    file = copy.copy(file)
    file.header = file.header._replace(pages=(*pages[:number], own, *pages[number + 1 :]))
    return file, options._replace(indices=False)


def _ranks(metadata: Mapping[str, bytes], most: int) -> Array:
    try:
        return palette.stored_ranks(metadata[contents.TIES], most)
    except contents.ImageError as error:
        raise FormatError(f"the file's record of equal palette entries is invalid: {error}") from None


@dataclass(frozen=True, eq=False)
class _IndexPage(CodedPage):
    """A page of entry numbers that stands in for one of colours, so that every option of decode works."""

    stored: CodedPage
    """The page that the file holds, which decodes to colours."""
    table: Array = field(repr=False)
    """The source's palette."""
    ranks: Array = field(repr=False)
    """Each pixel's rank among the entries of its colour, as [picture, row, column]. None if all are 0."""

    @classmethod
    def read(cls, header: PageHeader, coding: int, reader: varint.FieldReader) -> Self:
        raise TypeError("no file holds such a page")

    def pack_fields(self) -> bytes:
        raise TypeError("no file holds such a page")

    @property
    def coding(self) -> Coding:
        return self.stored.coding

    @property
    def plans(self) -> tuple[Plan, ...]:
        return self.stored.plans

    @classmethod
    def decode(cls, requests: Sequence[PageRequest], backend: Backend, threads: int) -> list[Error | None]:
        errors = []
        for request in requests:
            assert isinstance(request.page, _IndexPage)
            errors.append(request.page._decode(request, backend, threads))
        return errors

    def _decode(self, request: PageRequest, backend: Backend, threads: int) -> Error | None:
        pictures, reduce, rect, *_ = request.selection
        step = 1 << reduce
        whole = Rect(rect.y0 * step, (rect.y1 - 1) * step + 1, rect.x0 * step, (rect.x1 - 1) * step + 1)
        # A palette page picks pixels when it reduces, and does so on the host. Any other would mix colours.
        picks = isinstance(self.stored, PalettePage)
        y0, y1, x0, x1 = area = rect if picks else whole
        shape = len(pictures), y1 - y0, x1 - x0, self.table.shape[1]
        colours = (np.empty if picks else backend.empty)(shape, "uint8")
        selection = Selection(pictures, reduce if picks else 0, area, shape, 3)
        own = request._replace(page=self.stored, selection=selection, out=colours.transpose(0, 3, 1, 2))
        if (error := self.stored.decode([own], backend, threads)[0]) is not None:
            return error
        ranks = self.ranks
        if ranks is not None:
            ranks = ranks[
                pictures.start : pictures.stop, whole.y0 : whole.y1 : step, whole.x0 : whole.x1 : step
            ]
        found = palette.indices_of(
            colours if picks else on_host(colours[:, ::step, ::step]), self.table, ranks
        )
        if found is None:
            return FormatError("the picture has colours that the file's palette does not hold")
        out = request.out
        out[...] = backend.namespace(out).asarray(found.reshape(out.shape))
        return None
