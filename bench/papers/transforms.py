"""The transforms of both papers, between a level-shifted grey image and a pyramid of subbands.

The lifting and the DCT are those of gpucodec's NumPy back end. Sides must be multiples of 2**levels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bench.papers import tchebichef
from gpucodec._backends.numpy import dct, lifting
from gpucodec._format.transforms import EVEN, ODD, TRANSFORMS, Step, Transform

_LEVELS = 5
"""The 2015 paper's depth. The 2017 paper states none."""


@dataclass(frozen=True)
class Pyramid:
    levels: int
    forward: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]


def _quadrants(array: np.ndarray) -> list[np.ndarray]:
    """Views of LL, HL, LH and HH."""
    return [quadrant for half in np.vsplit(array, 2) for quadrant in np.hsplit(half, 2)]


def _dyadic(
    split: Callable[[np.ndarray], list[np.ndarray]],
    merge: Callable[[np.ndarray, np.ndarray], np.ndarray],
    dtype: type,
    levels: int = _LEVELS,
) -> Pyramid:
    """From one level along the last axis. Rows are transformed first."""

    def low_bands(pyramid: np.ndarray) -> list[np.ndarray]:
        return [pyramid[: len(pyramid) >> level, : pyramid.shape[1] >> level] for level in range(levels)]

    def forward(image: np.ndarray) -> np.ndarray:
        pyramid = image.astype(dtype)
        for band in low_bands(pyramid):
            band[:] = np.hstack(split(np.hstack(split(band)).T)).T
        return pyramid

    def inverse(pyramid: np.ndarray) -> np.ndarray:
        image = pyramid.astype(dtype)
        for band in reversed(low_bands(image)):
            band[:] = merge(*np.hsplit(merge(*np.hsplit(band.T, 2)).T, 2))
        return image

    return Pyramid(levels, forward, inverse)


def integer_wavelet(wavelet: Transform, levels: int = _LEVELS) -> Pyramid:
    return _dyadic(
        lambda signal: lifting._analyse(signal, wavelet),
        lambda low, high: lifting._synthesise(low, high, wavelet),
        np.int32,
        levels,
    )


_Q = 14
"""The fraction bits of the baselines' taps. With 8-bit images the products stay within 32 bits."""


def _fixed(tap: float) -> tuple[int]:
    return (round(tap * 2**_Q),)


def _with_scaling_lifting(wavelet: Transform, k: float) -> Pyramid:
    """Follows each level with equation 23 of the 2017 paper, which takes (s, d) to (K s, d / K)."""
    taps = ((EVEN, 1 / k**2 - 1 / k), (ODD, k), (EVEN, 1 - 1 / k), (ODD, -1))
    scaling = replace(
        wavelet, steps=tuple(Step(half, +1, _fixed(tap), _Q) for half, tap in taps), centred=True
    )

    def split(signal: np.ndarray) -> list[np.ndarray]:
        halves = lifting._analyse(signal, wavelet)
        for step in scaling.steps:
            lifting._lift(halves, step, scaling, +1)
        return halves

    def merge(*halves: np.ndarray) -> np.ndarray:
        for step in reversed(scaling.steps):
            lifting._lift(list(halves), step, scaling, -1)
        return lifting._synthesise(*halves, wavelet)

    return _dyadic(split, merge, np.int32)


_CDF97 = TRANSFORMS["cdf97"]
_K97 = math.sqrt(2) / _CDF97.dc_gain
_INTEGER_97 = replace(
    _CDF97, reversible=True, steps=tuple(replace(s, taps=_fixed(s.taps[0]), shift=_Q) for s in _CDF97.steps)
)


def _split_97(signal: np.ndarray) -> list[np.ndarray]:
    low, high = lifting._analyse(signal, _CDF97)
    return [low * _K97, high / _K97]


def _merge_97(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return lifting._synthesise(low / _K97, high * _K97, _CDF97)


def subbands(pyramid: np.ndarray, levels: int) -> dict[tuple[int, int], np.ndarray]:
    """Views by (level, orientation), as the back end names them."""
    bands = {}
    for level in range(1, levels + 1):
        pyramid, bands[level, 1], bands[level, 2], bands[level, 3] = _quadrants(pyramid)
    return bands | {(levels, 0): pyramid}


def _dct16(image: np.ndarray) -> np.ndarray:
    pyramid = np.empty(image.shape, np.float32)
    views = subbands(pyramid, 4)
    for key, band in dct.forward(image.astype(np.float32), 4).items():
        views[key][:] = band * (2 / 16)  # The back end leaves this factor to its quantiser.
    return pyramid


def _inverse_dct16(pyramid: np.ndarray) -> np.ndarray:
    return dct.inverse(subbands(pyramid.astype(np.float32) * (2 / 16), 4), 4, 0)


def _regrouping(shape: tuple[int, ...]) -> np.ndarray:
    """For each place in a pyramid, its coefficient's index in an array of 8x8 blocks, grouped as in UFERS."""
    positions = np.arange(math.prod(shape)).reshape(shape[0] // 8, 8, shape[1] // 8, 8)
    order = np.empty(shape, np.intp)
    for (level, orientation), band in subbands(order, 3).items():
        band[:] = dct._group(positions, 8 >> level, orientation).reshape(band.shape)
    return order


def _idtt(image: np.ndarray) -> np.ndarray:
    return tchebichef.forward(image).take(_regrouping(image.shape))


def _inverse_idtt(pyramid: np.ndarray) -> np.ndarray:
    blocks = np.empty(pyramid.shape, pyramid.dtype)
    blocks.put(_regrouping(pyramid.shape), pyramid)
    return tchebichef.inverse(blocks)


LOSSY = {"cdf97": _dyadic(_split_97, _merge_97, np.float32), "dct16": Pyramid(4, _dct16, _inverse_dct16)}
"""The 2015 paper's, orthonormal or nearly so."""

REVERSIBLE = {
    "5/3": _with_scaling_lifting(TRANSFORMS["cdf53"], math.sqrt(2)),
    "9/7": _with_scaling_lifting(_INTEGER_97, _K97),
    "iDTT": Pyramid(3, _idtt, _inverse_idtt),
    **{f"IUPILW-(1,{order})": integer_wavelet(TRANSFORMS[f"iupilw{order}"]) for order in (1, 3, 5, 7)},
    "5/3, unscaled": integer_wavelet(TRANSFORMS["cdf53"]),
}
"""The 2017 paper's, and the 5/3 wavelet without scaling lifting, as JPEG 2000 and gpucodec use it."""
