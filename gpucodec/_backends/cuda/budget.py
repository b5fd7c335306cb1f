"""Which planes a budget can reach, so that the others stay on the device."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .tables import STREAM_PLANES

_BITS_WHEN_FOUND, _BITS_WHEN_REFINED = 2.25, 0.9
"""On the low side of what a coefficient costs: its sign and sorting bits, then each later plane's bit.

A guess that is too low fetches a plane for nothing. One that is too high costs a second run.
"""


def floors(counts: NDArray[np.uint64], ranks: Sequence[int], room: int) -> list[int]:
    """For each layer of a file, the lowest stream plane to fetch.

    counts[layer, p] is how many coefficients become significant in plane p.
    """
    left, by_rank = 8.0 * room, {}
    for rank in sorted(set(ranks)):
        found = counts[np.equal(ranks, rank)].sum(axis=0)[::-1].astype(np.float64)
        earlier = np.cumsum(found) - found
        spent = np.cumsum(_BITS_WHEN_FOUND * found + _BITS_WHEN_REFINED * earlier)
        last = int(np.searchsorted(spent, left, side="right"))
        by_rank[rank] = STREAM_PLANES if left < 0 else max(0, STREAM_PLANES - 1 - last)
        left -= spent[-1]
    return [by_rank[rank] for rank in ranks]
