"""The kind of page for floats, wide integers and error bounds: layers of indices into a grid of values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

from ..._backends.base import Backend
from ..._errors import Error
from ..._format import varint
from ..._format.geometry import Plan, plan_for
from ..._format.page import PageHeader
from ..base import Coding, PageRequest
from ..samples import SamplePage, read_transform_fields
from .fields import Grid, Layers, read_grid


@dataclass(frozen=True)
class GridPage(SamplePage):
    """A page that stores each value as an index into evenly spaced values, which are its grid.

    The page's transform codes the base layer, which has the indices' high bits. Other layers hold their low
    bits, a mask of special values such as NaN, and corrections. `fields.py` gives the arithmetic.
    """

    has_grid: ClassVar[bool] = True
    grid: Grid

    @classmethod
    def over(cls, page: SamplePage, grid: Grid) -> Self:
        """The page's array and transform, with this grid."""
        coding = page.transform, page.levels, page.colour_transform, page.step_log2
        return cls(*page.array_fields, *coding, grid)

    @classmethod
    def read(cls, header: PageHeader, coding: int, reader: varint.FieldReader) -> Self:
        fields = read_transform_fields(header, coding, reader)
        return cls(*header.array_fields, *fields, read_grid(reader, header.dtype, fields[0].reversible))

    def pack_fields(self) -> bytes:
        return super().pack_fields() + self.grid.pack()

    @property
    def version(self) -> int:
        return self.grid.version

    @cached_property
    def coding(self) -> Coding:
        step = None if self.grid.bound == 0 else 2.0**self.step_log2 * self.grid.step
        return Coding(self.transform.name, self.levels, step, self.grid.bound)

    @cached_property
    def layers(self) -> Layers:
        return self.grid.layers(self.layer("int32", 0, 0, 0))

    @cached_property
    def plans(self) -> tuple[Plan, ...]:
        return tuple(map(plan_for, self.layers.in_order()))

    @classmethod
    def decode(cls, requests: Sequence[PageRequest], backend: Backend, threads: int) -> list[Error | None]:
        from .decoding import decode_grids

        return decode_grids(requests, backend, threads)
