"""Reduces a picture beyond the depth of its transform, over boxes that the picture's edges may cut."""

import numpy as np

from ....._backends.base import Array
from ..base import BoxRule


def reduced(samples: Array, halvings: int, rule: BoxRule) -> Array:
    """One sample for each box of 2**halvings x 2**halvings."""
    side = 1 << halvings
    down, across = (np.arange(0, length, side) for length in samples.shape[2:])
    if rule is BoxRule.MASK:
        least = np.minimum.reduceat(np.minimum.reduceat(samples, down, axis=2), across, axis=3)
        return samples[..., ::side, ::side] * (least != 0)
    sums = np.add.reduceat(np.add.reduceat(samples, down, axis=2, dtype="int64"), across, axis=3)
    counts = np.diff(down, append=samples.shape[2])[:, None] * np.diff(across, append=samples.shape[3])
    return sums / counts if rule is BoxRule.MEAN else (2 * sums + counts) // (2 * counts)
