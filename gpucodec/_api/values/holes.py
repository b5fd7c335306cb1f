"""Fills the holes that special values leave in the base layer, so that they cost the wavelet little."""

from types import ModuleType

from ..._backends.base import Array
from .blocks import blocks


def fill_holes(base: Array, mask: Array, low: int, high: int, xp: ModuleType) -> None:
    """Works in place. What it writes lies in [low, high], which includes 0."""
    for block in blocks(base.shape, xp, whole_pictures=True):
        known = mask[block] == 0
        base[block] = _filled(base[block].astype("int32") * known, known, low, high, xp)


def _filled(samples: Array, known: Array, low: int, high: int, xp: ModuleType) -> Array:
    """Interpolates holes, which hold 0, from a half-size picture that is filled in the same way."""
    height, width = samples.shape[2:]
    if height == width == 1 or not (~known).any():
        return samples
    weights = _sums(known.astype("int8"))
    coarse = xp.where(known[..., ::2, ::2], samples[..., ::2, ::2], _sums(samples) // xp.maximum(weights, 1))
    guess = _filled(coarse, weights > 0, low, high, xp)
    guess = _doubled(_doubled(guess.swapaxes(2, 3), height, xp).swapaxes(2, 3), width, xp)
    return xp.where(known, samples, xp.clip(guess, low, high))


def _sums(samples: Array) -> Array:
    """Round each even sample, with weights 1, 2, 1 both ways."""
    for _ in range(2):
        odd, samples = samples[..., 1::2], samples[..., ::2] * 2
        samples[..., : odd.shape[-1]] += odd
        samples[..., 1:] += odd[..., : samples.shape[-1] - 1]
        samples = samples.swapaxes(2, 3)
    return samples


def _doubled(even: Array, length: int, xp: ModuleType) -> Array:
    """Predicts the odd samples just as dd137 does, which leaves it zeros to code inside a large hole."""
    wide = xp.concatenate([even[..., :1], even, even[..., -1:], even[..., -1:]], axis=3)
    odd = (9 * (wide[..., 1:-2] + wide[..., 2:-1]) - wide[..., :-3] - wide[..., 3:] + 8) >> 4
    doubled = xp.empty((*even.shape[:3], length), "int32")
    doubled[..., ::2], doubled[..., 1::2] = even, odd[..., : length // 2]
    return doubled
