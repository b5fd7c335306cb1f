"""The kinds of page. This module chooses among them, and loads each only when a page first needs it."""

from collections.abc import Sequence
from typing import NamedTuple

from .._backends.base import Array, Backend
from .._format import varint
from .._format.page import PageHeader, read_array_fields
from .._format.transforms import Transform
from .base import Coded, CodedPage
from .samples import SamplePage

_JPEG, _PALETTE = 9, 10


class PageInput(NamedTuple):
    """One page to encode."""

    header: PageHeader
    samples: Array
    """As [picture, channel, row, column], with bools as bytes. None if the page is empty."""
    transform: Transform
    bound: float
    """With a reversible transform, the most by which a sample of the complete page may be off."""
    fill_value: int | float | None = None
    """The declared value of missing samples, from `fill.fill_for`."""
    coded: Coded | None = None
    """The page, if it has been coded already."""


def read_page(reader: varint.FieldReader) -> CodedPage:
    header, has_grid = read_array_fields(reader)
    coding = reader.byte()
    return _kind(has_grid, coding & 15).read(header, coding, reader)


def _kind(has_grid: bool, transform_code: int) -> type[CodedPage]:
    if has_grid:
        from .grid.page import GridPage

        return GridPage
    if transform_code == _JPEG:
        from .jpeg import JpegPage

        return JpegPage
    if transform_code == _PALETTE:
        from .palette.page import PalettePage

        return PalettePage
    return SamplePage


def encode_pages(inputs: Sequence[PageInput], backend: Backend, threads: int) -> list[Coded]:
    """Each page's header and layers. The pages of one kind are done together, in few launches on a GPU."""
    coded: dict[int, Coded] = {}
    grids = {}
    for place, (header, samples, transform, bound, fill_value, done) in enumerate(inputs):
        page = SamplePage.for_array(header, transform)
        if done is not None:
            coded[place] = done
        elif header.samples and (header.wide or bound >= 1 or fill_value is not None):
            grids[place] = page, samples, bound, fill_value
        else:
            coded[place] = page.split(samples)
    if grids:
        from .grid.encoding import GridInput, encode_grids

        coded.update(
            zip(
                grids,
                encode_grids([GridInput(*each) for each in grids.values()], backend, threads),
                strict=True,
            )
        )
    return [coded[place] for place in range(len(inputs))]
