"""The kinds of page. This module chooses among them, and loads each only when a page first needs it."""

from .._backends.base import Array, Backend
from .._format import varint
from .._format.page import PageHeader, read_array_fields
from .._format.transforms import Transform
from .base import Coded, CodedPage
from .samples import SamplePage


def read_page(reader: varint.FieldReader) -> CodedPage:
    header, has_grid = read_array_fields(reader)
    coding = reader.byte()
    return _kind(has_grid, coding & 15).read(header, coding, reader)


def _kind(has_grid: bool, transform_code: int) -> type[CodedPage]:
    if has_grid:
        from .grid.page import GridPage

        return GridPage
    return SamplePage


def encode_page(
    header: PageHeader, samples: Array, transform: Transform, bound: float, backend: Backend
) -> Coded:
    """With a reversible transform, the complete page holds the bound, which is 0 for lossless."""
    page = SamplePage.for_array(header, transform)
    if not header.samples or (not header.wide and bound < 1):
        return page.split(samples)
    from .grid.splitting import split_within

    return split_within(page, samples, bound, backend)
