"""max_error bounds every sample, in the array's own dtype."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import photo
from support.wide_arrays import (
    FLOATS,
    NARROW,
    WIDE,
    awkward_arrays,
    exact_values,
    field,
    largest_error,
    on_each_backend,
    same_bits,
    scaled,
)

import gpucodec

pytestmark = pytest.mark.filterwarnings("error")


@on_each_backend
@settings(max_examples=150)
@given(array=awkward_arrays(), share=st.integers(-64, 2), scale=st.sampled_from(["range", "peak", 1, 1e-300]))
def test_the_bound_holds_on_awkward_arrays(backend, array, share, scale):
    values = exact_values(array[np.isfinite(array)]) or [0]
    scale = {"range": max(values) - min(values), "peak": max(map(abs, values))}.get(scale, scale)
    bound = float(min(Fraction(scale) * Fraction(19, 10) ** share, Fraction(1.7e308)))
    data = gpucodec.encode(array, max_error=bound, backend=backend)
    assert (
        largest_error(array, gpucodec.decode(data, backend=backend)) <= gpucodec.info(data).max_error <= bound
    )


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("spacings", [0.3, 0.5, 1, 1.5, 2.7, 5, 40])
def test_the_bound_holds_near_the_resolution(dtype, spacings):
    limits = np.finfo(dtype)
    for offset in (0, limits.smallest_normal, 1024, limits.max / 2):
        spacing = float(np.spacing(np.array(offset, dtype)))
        array = (float(offset) + field((16, 20)) * 300 * spacing).astype(dtype)
        bound = spacings * spacing
        assert largest_error(array, gpucodec.decode(gpucodec.encode(array, max_error=bound))) <= bound


@pytest.mark.parametrize("dtype", [*NARROW[1:], *WIDE])
def test_a_looser_bound_is_used_and_saves_bytes(dtype):
    array = scaled(field(), dtype)
    span = float(array.max()) - float(array.min())
    sizes = [len(gpucodec.encode(array))]
    for bound in (span / 100, span / 10):
        data = gpucodec.encode(array, max_error=bound)
        assert bound * 0.6 < largest_error(array, gpucodec.decode(data)) <= bound
        sizes.append(len(data))
    assert sizes[0] > sizes[1] > sizes[2]


def test_an_integer_bound_is_not_rounded_up():
    bound = 2**61 - 1  # which float64 would make 2**61
    array = np.array([0, 2**61 - 1, 2**61, 2**61 + 1, 2**62, 2**63 + 5], "uint64")
    assert largest_error(array, gpucodec.decode(gpucodec.encode(array, max_error=bound))) <= bound


def test_zeros_stay_zero_and_the_range_is_kept():
    array = np.maximum(field(), 0).astype("float32")
    decoded = gpucodec.decode(gpucodec.encode(array, max_error=0.03))
    assert not decoded[array == 0].any()
    assert 0 <= decoded.min() <= decoded.max() <= array.max()


@pytest.mark.parametrize(("array", "bound"), [(photo(20, 24), 0.9), (field() > 0, 0.5), (field(), 0)])
def test_a_bound_that_allows_no_change_is_lossless(array, bound):
    assert gpucodec.encode(array, max_error=bound) == gpucodec.encode(array)


def test_a_bound_below_the_resolution_costs_no_more_than_lossless():
    array = (280 + 10 * field()).astype("float32")
    data = gpucodec.encode(array, max_error=1e-9)
    assert same_bits(gpucodec.decode(data), array)
    assert len(data) <= len(gpucodec.encode(array)) + 8


def test_info_tells_the_bound_while_it_holds():
    data = gpucodec.encode(field(), max_error=0.01)
    assert (gpucodec.info(data).max_error, gpucodec.info(data).exact) == (0.01, False)
    assert gpucodec.info(data).step == pytest.approx(0.02, rel=1e-3)
    assert gpucodec.info(gpucodec.truncate(data, size=200)).max_error is None
    assert gpucodec.info(gpucodec.encode(field())).max_error == 0
    assert gpucodec.info(gpucodec.encode(field(), bpp=100)).max_error is None


@pytest.mark.parametrize("bound", [-1, np.nan, np.inf, "0.1", True, 1j])
def test_a_wrong_bound_is_refused(bound):
    with pytest.raises(gpucodec.ArgumentError, match="max_error must be a finite number"):
        gpucodec.encode(field(), max_error=bound)


def test_a_lossy_transform_is_refused():
    with pytest.raises(gpucodec.ArgumentError, match="cannot hold max_error"):
        gpucodec.encode(field(), max_error=0.1, transform="cdf97")
