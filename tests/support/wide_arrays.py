"""Arrays of every dtype, tame and awkward, and exact measures of error."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import strategies as st

from gpucodec._extension import missing_extension

FLOATS = ("float16", "float32", "float64")
WIDE_INTEGERS = ("uint32", "int32", "uint64", "int64")
WIDE = (*WIDE_INTEGERS, *FLOATS)
NARROW = ("bool", "uint8", "int8", "uint16", "int16")
SHAPES = ((1,), (37,), (1, 1), (3, 5), (17, 12), (9, 10, 3), (2, 5, 9, 6))

needs_native = pytest.mark.skipif(missing_extension() is not None, reason="the C++ extension is not built")
on_each_backend = pytest.mark.parametrize("backend", [pytest.param("native", marks=needs_native), "numpy"])


def field(shape=(48, 56), seed=0, noise=0.02):
    """Waves and noise in float64, within about [-1, 1]."""
    rng = np.random.default_rng(seed)
    axes = np.meshgrid(*(np.arange(length) for length in shape), indexing="ij")
    waves = [
        np.sin(sum(axis * rng.uniform(-0.25, 0.25) for axis in axes) + rng.uniform(0, 6)) for _ in range(4)
    ]
    return sum(waves) / 4 + noise * rng.normal(size=shape)


def scaled(values, dtype):
    """A field that uses much of a dtype's range."""
    if dtype == "bool":
        return values > 0
    if dtype in FLOATS:
        return (values * 300).astype(dtype)
    limits = np.iinfo(dtype)
    return (np.clip(0.5 + 0.4 * values, 0, 0.99) * float(limits.max - limits.min) + limits.min).astype(dtype)


def random_bits(shape, dtype, rng):
    if dtype == "bool":
        return rng.random(shape) < 0.5
    return np.frombuffer(rng.bytes(math.prod(shape) * np.dtype(dtype).itemsize), dtype).reshape(shape).copy()


def _landmarks(dtype):
    if dtype == "bool":
        return [False, True]
    if dtype not in FLOATS:
        limits = np.iinfo(dtype)
        return [0, 1, limits.min, limits.min + 1, limits.max, limits.max - 1, max(-9999, limits.min)]
    limits = np.finfo(dtype)
    ends = [limits.max, limits.smallest_normal, limits.smallest_subnormal, min(9.97e36, float(limits.max))]
    return [sign * value for value in (0.0, 1.0, 9999.0, np.nan, np.inf, *ends) for sign in (1, -1)]


@st.composite
def awkward_arrays(draw, dtypes=(*NARROW, *WIDE)):
    """Constants, fields, neighbouring values and noise, with extremes and fill values among them."""
    dtype, shape = draw(st.sampled_from(dtypes)), draw(st.sampled_from(SHAPES))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    landmarks = st.sampled_from(_landmarks(dtype))
    kind = draw(st.sampled_from(["field", "constant", "neighbours", "bits", "scale"]))
    array = random_bits(shape, dtype, rng)
    if kind == "field":
        array = scaled(field(shape, rng.integers(100)), dtype)
    elif kind in ("constant", "neighbours"):
        array[...] = draw(landmarks) if draw(st.booleans()) else array.flat[0]
        if kind == "neighbours" and dtype != "bool":  # huge offsets, and denormals if next to zero
            bits = array.view(f"u{array.itemsize}")
            bits ^= random_bits(shape, bits.dtype, rng) >> draw(st.integers(1, 8 * array.itemsize - 1))
    elif kind == "scale" and dtype in FLOATS:
        limits = np.finfo(dtype)
        exponent = draw(st.integers(limits.minexp - limits.nmant, limits.maxexp - 1))
        array = np.ldexp(field(shape, rng.integers(100)), exponent).astype(dtype)
    for value in draw(st.lists(landmarks, max_size=3)):
        array[rng.random(shape) < 0.15] = value
    return array


def exact_values(array):
    return [Fraction(value) for value in array.ravel().tolist()]


def largest_error(original, decoded):
    """Of the finite samples, with no rounding. The others must be in place."""
    assert (decoded.dtype, decoded.shape) == (original.dtype, original.shape)
    finite = np.isfinite(original)
    with np.errstate(invalid="ignore"):
        assert np.array_equal(original[~finite], decoded[~finite], equal_nan=True)
    pairs = zip(exact_values(original[finite]), exact_values(decoded[finite]), strict=True)
    return max((abs(a - b) for a, b in pairs), default=0)


def psnr(original, decoded, where=None):
    """Against the dtype's range, or the data's for floats and wide integers."""
    where = np.isfinite(original) if where is None else where
    a, b = exact_values(original[where]), exact_values(decoded[where])
    squares = sum((x - y) ** 2 for x, y in zip(a, b, strict=True))
    if not squares:
        return math.inf
    narrow_peak = 1 if original.dtype == bool else 256**original.itemsize - 1
    ratio = (max(a) - min(a) if original.dtype.name in WIDE else narrow_peak) ** 2 * len(a) / squares
    return 10 * (math.log10(ratio.numerator) - math.log10(ratio.denominator))


def same_bits(a, b):
    return a.dtype == b.dtype and a.shape == b.shape and a.tobytes() == b.tobytes()


def coast(shape=(48, 56)):
    """Where the land is: about a third of the picture, in a few large areas."""
    return field(shape, seed=7, noise=0) > 0.15
