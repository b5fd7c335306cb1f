"""The kind of page for floats, wide integers and error bounds: layers of indices into a grid of values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

from ..._backends.base import Backend, DecodeJob
from ..._errors import Error
from ..._format import varint
from ..._format.geometry import Plan, plan_for
from ..._format.page import PageHeader
from ..base import Coding, PageRequest
from ..layers import decode_layers
from ..samples import SamplePage, read_transform_fields
from .values import Layers, Values, read_values


@dataclass(frozen=True)
class GridPage(SamplePage):
    """A page whose transform codes the base layer of a grid. Other layers hold the rest of each value."""

    has_grid: ClassVar[bool] = True
    values: Values

    @classmethod
    def over(cls, page: SamplePage, values: Values) -> Self:
        """The page's array and transform, with this grid."""
        coding = page.transform, page.levels, page.colour_transform, page.step_log2
        return cls(*page.array_fields, *coding, values)

    @classmethod
    def read(cls, header: PageHeader, coding: int, reader: varint.FieldReader) -> Self:
        fields = read_transform_fields(header, coding, reader)
        return cls(*header.array_fields, *fields, read_values(reader, header.dtype, fields[0].reversible))

    def pack_fields(self) -> bytes:
        return super().pack_fields() + self.values.pack()

    @cached_property
    def coding(self) -> Coding:
        step = None if self.values.bound == 0 else 2.0**self.step_log2 * self.values.step
        return Coding(self.transform.name, self.levels, step, self.values.bound)

    @cached_property
    def layers(self) -> Layers:
        return self.values.layers(self.layer("int32", 0, 0, 0))

    @cached_property
    def plans(self) -> tuple[Plan, ...]:
        return tuple(map(plan_for, self.layers.in_order()))

    @classmethod
    def decode(cls, requests: Sequence[PageRequest], backend: Backend, threads: int) -> list[Error | None]:
        from .joining import Joining

        joinings = [Joining(request, backend.namespace(request.out)) for request in requests]
        pairs = list(zip(requests, joinings, strict=True))
        jobs = [DecodeJob(request.file, joining.parts, joining.outputs) for request, joining in pairs]
        errors = decode_layers(jobs, backend, threads)
        for (request, joining), error in zip(pairs, errors, strict=True):
            if error is None:
                joining.into(request.out)
        return errors
