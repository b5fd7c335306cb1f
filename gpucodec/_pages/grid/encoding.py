"""Arrays into their layers."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._backends.base import Array, Backend
from ..base import Coded
from ..samples import SamplePage
from .splitting import split_within


class GridInput(NamedTuple):
    """A page that needs a grid, and what is promised for it."""

    page: SamplePage
    samples: Array
    bound: float
    fill_value: int | float | None = None


def encode_grids(inputs: Sequence[GridInput], backend: Backend, threads: int) -> list[Coded]:
    return [split_within(page, samples, bound, backend) for page, samples, bound, _ in inputs]
