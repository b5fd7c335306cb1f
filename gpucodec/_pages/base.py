"""What every kind of page offers to the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self, TypeAlias

from .._backends.base import Array, Backend
from .._coders.base import Precoded, StoredPayload
from .._errors import Error
from .._format import varint
from .._format.geometry import Plan, Rect
from .._format.page import PageHeader


class Coding(NamedTuple):
    """How a page is coded, in the terms that `info` reports."""

    transform: str
    levels: int
    step: float | None
    """The quantiser's step in the array's units, or None if the complete page is exact."""
    bound: float | None
    """The most by which a sample of the complete page is off: 0 if exact, None if nothing is promised."""


class Selection(NamedTuple):
    """The samples that a decode asks for, and the shape in which it gets them."""

    pictures: range
    reduce: int
    rect: Rect
    """The rows and columns, counted in the reduced picture."""
    shape: tuple[int, ...]
    channel_axis: int | None
    """The channel axis of the decoded array."""


class PageFile(StoredPayload, Protocol):
    """What a page reads of the opened file that holds it."""

    @property
    def complete(self) -> bool:
        """Whether every plane of every substream is there."""


class PageRequest(NamedTuple):
    """One page to decode, and where its samples go."""

    file: PageFile
    page: "CodedPage"
    first_substream: int
    selection: Selection
    out: Array
    """A view from `layout.by_picture`, which is never empty. Bools are viewed as bytes."""


@dataclass(frozen=True)
class CodedPage(PageHeader, ABC):
    """A page as the header describes it: its array, and the fields of its kind. Each kind is a subclass."""

    has_grid: ClassVar[bool] = False
    """The flag in the header's dtype byte."""
    stands_for_file: ClassVar[bool] = False
    """Whether, as the first of several pages, it is what a decode with no index gives."""
    uncut_metadata: ClassVar[tuple[str, ...]] = ()
    """The names of metadata that are of no use once the page is cut, and that `truncate` therefore drops."""

    @classmethod
    @abstractmethod
    def read(cls, header: PageHeader, coding: int, reader: varint.FieldReader) -> Self:
        """Reads and checks the fields that follow the coding byte."""

    @abstractmethod
    def pack_fields(self) -> bytes:
        """The coding byte and the fields that follow it."""

    @property
    @abstractmethod
    def coding(self) -> Coding: ...

    @property
    @abstractmethod
    def plans(self) -> tuple[Plan, ...]:
        """The geometry of each layer that MSPECK codes, in the order of their substreams."""

    @classmethod
    @abstractmethod
    def decode(cls, requests: Sequence[PageRequest], backend: Backend, threads: int) -> list[Error | None]:
        """Decodes pages of this kind together. Gives, for each, what was wrong with its bytes."""

    @property
    def version(self) -> int:
        """The first version of the format that has such a page."""
        return 1

    @property
    def precoded(self) -> int:
        """The number of substreams that the kind codes by itself. They follow those of its layers."""
        return 0

    @property
    def smooth_levels(self) -> int:
        """So many halvings are low-passed, and so can stand for the picture when it is resized."""
        return 0

    @property
    def centred(self) -> bool:
        """Whether a reduced sample lies at the centre of its box, and not on the box's first sample."""
        return True

    @cached_property
    def substreams(self) -> int:
        return sum(plan.substreams for plan in self.plans) + self.precoded

    @cached_property
    def chunks(self) -> int:
        """The number of chunks in all layers, which is what the tables of a decode grow with."""
        return sum(plan.layer.pictures * plan.chunk_count for plan in self.plans)

    @cached_property
    def packed(self) -> bytes:
        return self.pack_array_fields(self.has_grid) + self.pack_fields()


Coded: TypeAlias = tuple[CodedPage, Sequence[tuple[Plan, Array] | Precoded]]
"""An encoded page: its header, and its layers' samples or its own substreams."""
