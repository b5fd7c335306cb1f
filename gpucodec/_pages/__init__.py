"""The kinds of page. This module chooses among them, and loads each only when a page first needs it."""

from collections.abc import Sequence
from typing import NamedTuple

from .._backends.base import Array, Backend
from .._format import varint
from .._format.page import PageHeader, read_array_fields
from .._format.transforms import Transform
from .base import Coded, CodedPage
from .samples import SamplePage


class PageInput(NamedTuple):
    """One page to encode."""

    header: PageHeader
    samples: Array
    """As [picture, channel, row, column], with bools as bytes. None if the page is empty."""
    transform: Transform
    bound: float
    """With a reversible transform, the most by which a sample of the complete page may be off."""


def read_page(reader: varint.FieldReader) -> CodedPage:
    header, has_grid = read_array_fields(reader)
    coding = reader.byte()
    return _kind(has_grid, coding & 15).read(header, coding, reader)


def _kind(has_grid: bool, transform_code: int) -> type[CodedPage]:
    if has_grid:
        from .grid.page import GridPage

        return GridPage
    return SamplePage


def encode_pages(inputs: Sequence[PageInput], backend: Backend, threads: int) -> list[Coded]:
    """Each page's header and layers. The pages of one kind are done together, in few launches on a GPU."""
    coded: dict[int, Coded] = {}
    for place, (header, samples, transform, bound) in enumerate(inputs):
        page = SamplePage.for_array(header, transform)
        if not header.samples or (not header.wide and bound < 1):
            coded[place] = page.split(samples)
        else:
            from .grid.splitting import split_within

            coded[place] = split_within(page, samples, bound, backend)
    return [coded[place] for place in range(len(inputs))]
