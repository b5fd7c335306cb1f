"""reduce, region, index and out, for pages that are coded through a grid of values."""

import numpy as np
import pytest
from support.cases import photo
from support.wide_arrays import WIDE, coast, field, on_each_backend, same_bits, scaled

import gpucodec

pytestmark = pytest.mark.filterwarnings("error")


def with_land(shape):
    return np.where(coast(shape), np.nan, field(shape))


CASES = {
    "correction": (with_land((90, 140)).astype("float32"), {}),
    "fine limbs": (with_land((90, 140)), {"max_error": 1e-12}),
    "lossy": (with_land((90, 140)), {"bpp": 2}),
    "int64": (scaled(field((90, 140)), "int64"), {}),
    "bytes": (photo(90, 140), {"max_error": 2}),
}


@on_each_backend
@pytest.mark.parametrize("case", CASES)
def test_a_region_equals_the_slices_of_the_whole(backend, case):
    array, target = CASES[case]
    data = gpucodec.encode(array, **target)
    for options in ({}, {"max_bytes": len(data) * 3 // 4}, {"reduce": 1}, {"reduce": 6}):
        whole, r = gpucodec.decode(data, **options), options.get("reduce", 0)
        part = gpucodec.decode(data, region=np.s_[67:85, 70:131], backend=backend, **options)
        assert same_bits(part, whole[67 >> r : -(-85 >> r), 70 >> r : -(-131 >> r)])


@pytest.mark.parametrize("dtype", WIDE)
@pytest.mark.parametrize("target", [{}, {"bpp": 4}])
def test_reduce_keeps_the_level_at_any_depth(dtype, target):
    array = scaled(0.5 + 0.1 * field((64, 64)), dtype)
    data, values = gpucodec.encode(array, **target), array.astype("float64")
    for reduce in (1, 3, 5, 31):
        small = gpucodec.decode(data, reduce=reduce)
        assert (small.dtype, small.shape) == (dtype, (-(-64 >> reduce),) * 2)
        assert abs(small.astype("float64").mean() - values.mean()) < 0.03 * np.ptp(values)


def test_floats_are_averaged_with_their_fractions():
    data = gpucodec.encode(np.array([[0.0, 1.0], [4.0, 5.0]]))
    assert gpucodec.info(data).levels == 0
    assert gpucodec.decode(data, reduce=1).tolist() == [[2.5]]


@on_each_backend
def test_a_reduced_sample_is_special_only_if_its_whole_box_is(backend):
    array = with_land((64, 72))
    small = gpucodec.decode(gpucodec.encode(array), reduce=2, backend=backend)
    assert np.array_equal(np.isnan(small), np.isnan(array).reshape(16, 4, 18, 4).all(axis=(1, 3)))
    assert np.nanmax(np.abs(small - array[::4, ::4])) < 0.2


@on_each_backend
def test_index_picks_a_contents_of_a_stack(backend):
    array = with_land((2, 3, 20, 21)).astype("float32")
    data = gpucodec.encode(array, channel_axis=None)
    assert same_bits(gpucodec.decode(data, index=(1, 2), backend=backend), array[1, 2])


@on_each_backend
def test_out_may_have_any_strides(backend):
    array = with_land((2, 5, 20, 21))
    out = np.zeros((21, 20, 5, 4))[..., ::2].T
    assert gpucodec.decode(gpucodec.encode(array), out=out, backend=backend) is out
    assert same_bits(out, array)


@pytest.mark.parametrize("shape", [(70_001,), (260, 300), (40, 30, 40), (2, 40_000)])
def test_arrays_of_several_blocks_come_back(shape):
    array = with_land(shape).astype("float32")
    assert same_bits(gpucodec.decode(gpucodec.encode(array)), array)
