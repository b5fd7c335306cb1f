"""The transforms against the papers' formulas, written out independently."""

import math
from dataclasses import replace
from fractions import Fraction as F

import numpy as np
import pytest
from support.cases import noise

from gpucodec._backends.numpy import dct, lifting
from gpucodec._format.transforms import TRANSFORMS

PREDICTORS = {1: [], 3: [F(1, 16)], 5: [F(11, 128), F(-3, 256)], 7: [F(201, 2048), F(-11, 512), F(5, 2048)]}


def nearest(value):
    return math.floor(value + F(1, 2))


def q15(value):
    return F(round(value * 2**15), 2**15)


def iupilw_of_the_paper(x, order):
    root = math.sqrt(2)
    sums = [x[2 * n] + x[min(2 * n + 1, len(x) - 1)] for n in range((len(x) + 1) // 2)]
    mirrored = sums[::-1] + sums + sums[::-1]
    low, high = [], []
    for n in range(len(x) // 2):
        at, s = len(sums) + n, sums[n]
        slope = sum(c * (mirrored[at - k] - mirrored[at + k]) for k, c in enumerate(PREDICTORS[order], 1))
        d = x[2 * n + 1] + nearest(F(-s, 2) + slope)
        s += nearest(q15(2 - root) * d)
        d += nearest(q15(1 / root) * s)
        s += nearest(q15(1 - root) * d)
        low.append(s)
        high.append(d - s)
    return low + [nearest(root * x[-1])] * (len(x) % 2), high


@pytest.mark.parametrize("order", PREDICTORS)
@pytest.mark.parametrize("length", [8, 9, 40, 41])
def test_iupilw_is_the_lifting_of_the_2017_paper(order, length):
    row = noise((1, length), "int16").astype(np.int32)
    low, high, _, _ = lifting.forward(row, TRANSFORMS[f"iupilw{order}"])
    assert (low[0].tolist(), high[0].tolist()) == iupilw_of_the_paper(row[0].tolist(), order)


@pytest.mark.parametrize(
    ("name", "moments"), [("cdf53", 2), ("dd137", 4), ("cdf97", 4), ("iupilw3", 3), ("iupilw5", 5)]
)
def test_the_high_band_vanishes_on_polynomials(name, moments):
    transform, x = TRANSFORMS[name], np.linspace(-1, 1, 24)[None]
    if transform.centred:  # before the scaling lifting, whose constants are rounded
        transform = replace(transform, steps=transform.steps[:2])
    dtype = np.int32 if transform.reversible else np.float32

    def largest_detail(degree):
        return abs(lifting.forward((1e5 * x**degree).round().astype(dtype), transform)[1][0, 3:-3]).max()

    assert max(largest_detail(degree) for degree in range(moments)) <= 3 < largest_detail(moments)


@pytest.mark.parametrize("name", ["cdf53", "dd137", "cdf97"])
def test_band_weights_are_the_norms_of_the_synthesis_functions(name):
    transform = TRANSFORMS[name]
    dtype = np.int32 if transform.reversible else np.float32
    for high, norms in enumerate((transform.low_norms, transform.high_norms)):
        bands = np.zeros((2, 1, 32), dtype)
        bands[high, 0, 16] = 1 << 20
        low, detail = bands
        for norm in norms:
            low = lifting.inverse([low, detail, low[:0], low[:0]], transform)
            detail = np.zeros_like(low)
            assert np.linalg.norm(low / (1 << 20)) == pytest.approx(norm, abs=1e-4)


@pytest.mark.parametrize("levels", [3, 4])
def test_the_dct_is_orthonormal_and_regrouped_as_in_ufers(levels):
    n = 1 << levels
    basis = np.sqrt(2 / n) * np.cos(np.outer(np.arange(n), np.arange(n) + 0.5) * np.pi / n)
    basis[0] /= np.sqrt(2)
    picture = noise((2 * n, 3 * n)).astype(np.float32)
    bands = dct.forward(picture, levels)
    assert len(bands) == 3 * levels + 1
    expected = basis @ picture[n:, 2 * n :] @ basis.T
    for (level, kind), band in bands.items():
        side = n >> level
        v, u = side * (kind // 2), side * (kind % 2)
        assert band[side:, 2 * side :] * 2 / n == pytest.approx(
            expected[v : v + side, u : u + side], abs=0.01
        )
