"""Codes one page as its target needs: as it is, or through a grid of values."""

from typing import TYPE_CHECKING

from ..._backends.base import Array, Backend, EncodeJob
from ..._format.geometry import Plan
from ..._format.page import PageHeader
from ..._format.values import MASK_RANK

if TYPE_CHECKING:
    from .splitting import Coded

_HEAD_GROWTH = 5 * 4 * 4
"""Among other streams, the head of a round's first piece may grow by 5 bytes: 4 passes of 4 planes."""


def code(page: PageHeader, samples: Array, bound: float, backend: Backend) -> "Coded":
    """With a reversible transform, the complete stream holds the bound, which is 0 for lossless."""
    if not page.wide and bound < 1:
        return page, [(page.plans[0], samples)]
    from . import steps
    from .splitting import split
    from .survey import survey

    xp = backend.namespace(samples)
    found = survey(samples, xp)
    if page.transform.reversible:
        values = steps.bounded_grid(page.dtype, samples, found, bound, xp)
    else:
        values = steps.lossy_grid(page.dtype, found)
    return split(page, values, samples, found, xp)


def mask_room(layers: list[tuple[Plan, Array]], entropy: str, backend: Backend) -> int:
    """A length of payload that is sure to hold the masks."""
    masks = [(plan, samples) for plan, samples in layers if plan.layer.rank == MASK_RANK]
    if not masks:
        return 0
    (payload,) = backend.encode([EncodeJob(masks, entropy, None)], 1)
    alone = len(masks) == 1 and layers[0][0] is masks[0][0] and masks[0][0].streams == 1
    return payload.length + (0 if alone else _HEAD_GROWTH * len(masks))
