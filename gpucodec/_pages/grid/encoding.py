"""Arrays into their layers. Each pass takes the whole batch, so that a GPU is waited for three times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..._backends.base import Array, Backend
from ..._format.geometry import Layer
from ..base import Coded
from ..samples import SamplePage
from . import steps
from .fields import LIMB_BITS
from .page import GridPage
from .passes import passes_for
from .passes.base import LayerArrays, Passes, SplitCounts, SplitJob, TallyJob
from .statistics import Statistics, scan_job, statistics_of

_EDGE_COST = 3
"""An edge costs about as much as this many samples inside a masked area."""


class GridInput(NamedTuple):
    """A page that needs a grid, and what is promised for it."""

    page: SamplePage
    samples: Array
    """[picture, channel, row, column], and not empty."""
    bound: float
    """With a reversible transform, the complete page holds this bound, which is 0 for lossless."""
    fill_value: int | float | None = None
    """The declared fill value, from `fill_for`."""


def encode_grids(inputs: Sequence[GridInput], backend: Backend, threads: int) -> list[Coded]:
    """Chooses each page's grid, and splits its samples into layers."""
    if not inputs:
        return []
    passes = passes_for(inputs[0].samples, backend, threads)
    scans = [scan_job(each.samples, each.fill_value) for each in inputs]
    found = [
        statistics_of(job, scan, each.fill_value, each.page.transform.reversible and not each.bound)
        for each, job, scan in zip(inputs, scans, passes.scan(scans), strict=True)
    ]
    tallies = {
        n: TallyJob(each.samples, found[n].ordinary, steps.tally_unit(found[n]))
        for n, each in enumerate(inputs)
        if each.page.transform.reversible and steps.needs_tally(found[n])
    }
    counted = zip(tallies, passes.tally(list(tallies.values())), strict=True)
    multiples = {n: tally.multiples for n, tally in counted}
    chosen = []
    for n, (page, samples, bound, _) in enumerate(inputs):
        if page.transform.reversible:
            grid = steps.bounded_grid(page.dtype, found[n], bound, multiples.get(n))
        else:
            grid = steps.lossy_grid(page.dtype, found[n])
        chosen.append((GridPage.over(page, grid), samples, found[n]))
    return split(chosen, passes)


def split(chosen: Sequence[tuple[GridPage, Array, Statistics]], passes: Passes) -> list[Coded]:
    """Fills the layers of pages whose grids are chosen, and completes their headers from the result."""
    jobs = [_split_job(page, samples, found, passes) for page, samples, found in chosen]
    return [
        _finished(page, job, counts, passes)
        for (page, _, _), job, counts in zip(chosen, jobs, passes.split(jobs), strict=True)
    ]


def _split_job(page: GridPage, samples: Array, found: Statistics, passes: Passes) -> SplitJob:
    def new(layer: Layer | None) -> Array:
        return None if layer is None else passes.empty(samples.shape, layer.dtype)

    grid, (mask, base, fine, _) = page.grid, page.layers
    limbs = -(-8 * samples.dtype.itemsize // LIMB_BITS) if grid.floating and grid.bound is not None else 0
    correction = {place: passes.new_limb(samples.shape) for place in range(limbs)}
    layers = LayerArrays(new(mask), new(base), {place: new(limb) for place, limb in fine.items()}, correction)
    base_range = (0, 0) if base is None else (base.low, base.high)
    return SplitJob(samples, found.ordinary, grid, layers, new(mask), base_range)


def _finished(page: GridPage, job: SplitJob, counts: SplitCounts, passes: Passes) -> Coded:
    mask, base, fine, correction = job.layers
    edges, bits = _EDGE_COST * counts.edges < counts.masked, counts.correction_bits
    while bits and not bits[-1]:
        bits = bits[:-1]
    if edges or bits:
        page = GridPage.over(page, replace(page.grid, edges=edges, correction_bits=tuple(bits)))
    limbs = [
        correction[place] if layer.dtype == "int32" else passes.narrowed(correction[place])
        for place, layer in page.layers.correction.items()
    ]
    arrays = (job.edges if edges else mask, base, *fine.values(), *limbs)
    return page, list(zip(page.plans, [array for array in arrays if array is not None], strict=True))
