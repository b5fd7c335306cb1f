"""psnr=p gives at least p dB, and under p + 0.3."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import TRANSFORMS, photo
from support.wide_arrays import (
    NARROW,
    WIDE,
    awkward_arrays,
    coast,
    field,
    largest_error,
    on_each_backend,
    psnr,
    same_bits,
    scaled,
)

import gpucodec
from gpucodec._api.pages import Page, Pages

pytestmark = pytest.mark.filterwarnings("error")


def reached(array, target, where=None, backend="auto", **options):
    data = gpucodec.encode(array, psnr=target, backend=backend, **options)
    return psnr(array, gpucodec.decode(data, backend=backend), where)


@on_each_backend
@pytest.mark.parametrize("dtype", [*NARROW[1:], *WIDE])
def test_the_target_is_met_closely(backend, dtype):
    assert 42 <= reached(scaled(field((32, 40)), dtype), 42, backend=backend) < 42.3


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_every_transform_meets_it(transform):
    for array in (photo(40, 48), field((40, 48))):
        assert 35 <= reached(array, 35, transform=transform) < 35.3


@pytest.mark.parametrize(
    ("dtype", "target"),
    [("bool", 20), ("uint8", 62), ("uint16", 105), ("float32", 135), ("float64", 250), ("int64", 300)],
)
def test_targets_near_exactness_are_met_closely(dtype, target):
    assert target <= reached(scaled(field(), dtype), target) < target + 0.3


@pytest.mark.parametrize("target", [15, 20, 25, 30])
def test_streams_of_a_few_bytes_meet_it_closely(target):
    assert target <= reached(field((64, 64)).astype("float32"), target) < target + 0.3


@on_each_backend
@settings(max_examples=40)
@given(array=awkward_arrays(), target=st.floats(1, 400))
def test_the_target_is_never_missed(backend, array, target):
    decoded = gpucodec.decode(gpucodec.encode(array, psnr=target, backend=backend), backend=backend)
    largest_error(array, decoded)
    assert psnr(array, decoded) >= target


@pytest.mark.parametrize("scale", [1.7e308, 1e-310])
def test_the_ends_of_float64_do_not_overflow(scale):
    assert 50 <= reached(field() * scale, 50) < 50.3


@pytest.mark.parametrize("special", [np.nan, 9.97e36, -9999])
def test_special_values_count_in_neither_the_range_nor_the_error(special):
    array = np.where(coast(), special, 280 + 20 * field()).astype("float32")
    assert 50 <= reached(array, 50, ~coast()) < 50.3


def test_an_outlier_counts_in_the_range():
    array = field()
    array[9, 9] = 200
    assert 70 <= reached(array, 70) < 70.3


@pytest.mark.parametrize("array", [photo(16, 16), field((16, 16)), np.full((5, 5), 0.1)])
def test_a_target_beyond_reach_is_lossless(array):
    data = gpucodec.encode(array, psnr=1e6)
    assert gpucodec.info(data).exact
    assert same_bits(gpucodec.decode(data), array)


def test_every_page_reaches_the_target():
    arrays = photo(40, 48), field(), np.empty((0, 3), "float32")
    data = gpucodec.encode(Pages(tuple(map(Page, arrays))), psnr=40, metadata={"note": b"kept"})
    assert 40 <= min(psnr(arrays[i], gpucodec.decode(data, index=i)) for i in range(2)) < 40.3
    assert gpucodec.info(data).metadata == {"note": b"kept"}


@pytest.mark.parametrize("target", [0, -3, np.nan, np.inf, "40"])
def test_a_wrong_target_is_refused(target):
    with pytest.raises(gpucodec.ArgumentError, match="psnr must be a positive, finite number"):
        gpucodec.encode(field(), psnr=target)
