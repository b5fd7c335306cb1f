"""Reducing a picture beyond the depth of its transform."""

from collections.abc import Sequence

from .._backends.base import Array, Backend
from .._format.geometry import ceil_shift


def averaged(pictures: Sequence[tuple[Array, int]], backend: Backend, threads: int) -> list[Array]:
    """Each array of [picture, channel, row, column] halved so many times, by the rounded means of boxes."""
    results = [samples for samples, _ in pictures]
    if not any(halvings for _, halvings in pictures):
        return results
    from .grid.passes import passes_for
    from .grid.passes.base import BoxJob, BoxRule

    passes, jobs = passes_for(results[0], backend, threads), []
    for place, (samples, halvings) in enumerate(pictures):
        if halvings:
            shape = *samples.shape[:2], *(ceil_shift(side, halvings) for side in samples.shape[2:])
            results[place] = passes.empty(shape, samples.dtype.name)
            jobs.append(BoxJob(results[place], samples, halvings, BoxRule.ROUNDED))
    passes.reduce_boxes(jobs)
    return results
