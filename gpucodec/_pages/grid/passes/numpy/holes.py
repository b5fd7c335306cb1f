"""Fills the holes that special values leave in the base layer, so that they cost the wavelet little."""

import numpy as np

from ....._backends.base import Array
from .blocks import blocks


def fill_holes(base: Array, mask: Array, low: int, high: int) -> None:
    """Works in place. What it writes lies in [low, high], which includes 0."""
    for pictures in blocks(base.shape, whole=2):
        samples, known = base[pictures], mask[pictures] == 0
        samples *= known
        _fill(samples, known, low, high)


def _fill(samples: Array, known: Array, low: int, high: int) -> None:
    """Interpolates holes, which hold 0, from a half-size picture that is filled in the same way."""
    height, width = samples.shape[2:]
    if height == width == 1 or not (~known).any():
        return
    weights = _sums(known, "int8")
    coarse = _sums(samples, "int32") // np.maximum(weights, 1)
    coarse = np.where(known[..., ::2, ::2], samples[..., ::2, ::2], coarse)
    _fill(coarse, weights > 0, low, high)
    tall = np.empty((*samples.shape[:3], coarse.shape[3]), "int32").swapaxes(2, 3)
    for columns in blocks(tall.shape, whole=1):
        tall[columns] = _doubled(coarse.swapaxes(2, 3)[columns], height)
    for rows in blocks(samples.shape, whole=1):
        if (~known[rows]).any():
            guess = np.clip(_doubled(tall.swapaxes(2, 3)[rows], width), low, high)
            samples[rows] = np.where(known[rows], samples[rows], guess)


def _sums(samples: Array, dtype: str) -> Array:
    """The sums around each even sample, with weights 1, 2, 1 both ways."""
    for _ in range(2):
        odd, samples = samples[..., 1::2], samples[..., ::2].astype(dtype)
        samples *= 2
        samples[..., : odd.shape[-1]] += odd
        samples[..., 1:] += odd[..., : samples.shape[-1] - 1]
        samples = samples.swapaxes(2, 3)
    return samples


def _doubled(even: Array, length: int) -> Array:
    """Predicts the odd samples just as dd137 does, which leaves it zeros to code inside a large hole."""
    wide = np.concatenate([even[..., :1], even, even[..., -1:], even[..., -1:]], axis=3)
    odd = (9 * (wide[..., 1:-2] + wide[..., 2:-1]) - wide[..., :-3] - wide[..., 3:] + 8) >> 4
    doubled = np.empty((*even.shape[:3], length), "int32")
    doubled[..., ::2], doubled[..., 1::2] = even, odd[..., : length // 2]
    return doubled
