"""Which planes a budget can reach, so that the others stay on the device."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .tables import STREAM_PLANES

_QUARTER_BITS = 32
"""In a byte."""
_LEAST_SHARE = {"raw": 0.97, "context": 0.75}
"""Of the device's price, what the coder seldom spends less than.

A share that is too low fetches a plane for nothing. One that is too high costs a second run.
"""


def floors(costs: NDArray[np.uint64], ranks: Sequence[int], entropy: str, byte_budget: int) -> list[int]:
    """For each layer of a file, the lowest substream plane to fetch.

    costs[layer, p] is the price of plane p in quarters of a bit, from the kernel `price_planes`.
    """
    left, by_rank = _QUARTER_BITS * byte_budget / _LEAST_SHARE[entropy], {}
    for rank in sorted(set(ranks)):
        spent = np.cumsum(costs[np.equal(ranks, rank)].sum(axis=0)[::-1], dtype=np.float64)
        last = int(np.searchsorted(spent, left, side="right"))
        by_rank[rank] = STREAM_PLANES if left < 0 else max(0, STREAM_PLANES - 1 - last)
        left -= spent[-1]
    return [by_rank[rank] for rank in ranks]
