"""A palette page gives back every bit of any array, and all back ends write the same bytes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cases import SHAPES, noise
from support.flat import assert_same_bits, depth, hashed, labels, painted, screenshot, text

import gpucodec
from gpucodec._format.page import DTYPES
from gpucodec._pages.palette.tiles import Tiling


def round_trip(array, backends=("native", "numpy"), **options):
    files = {gpucodec.encode(array, transform="palette", backend=each, **options) for each in backends}
    assert len(files) == 1
    (data,) = files
    for backend in backends:
        assert_same_bits(gpucodec.decode(data, backend=backend), array)
    return data


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("channels", [0, 3])
def test_every_dtype_keeps_its_bits(dtype, channels):
    info = gpucodec.info(round_trip(painted(labels(13, 18), dtype, channels)))
    assert (info.transform, info.version, info.exact, info.max_error) == ("palette", 2, True, 0)


@pytest.mark.parametrize("shape", [*SHAPES, (0,), (0, 5), (3, 0, 4), (4, 4, 0), (7, 6, 40)], ids=str)
def test_every_shape(shape):
    backends = ("native", "numpy") if np.prod(shape) < 1000 else ("native",)
    round_trip(np.sort(hashed(shape) % 5, axis=0).astype(np.uint8), backends)


def test_zeros_and_nans_of_either_sign_stay_apart():
    round_trip(np.array([0.0, -0.0, np.nan, -np.nan, np.inf, -np.inf, 5e-324])[labels(12, 12)])


@pytest.mark.parametrize("values", [1, 2, 3, 256, 257])
@pytest.mark.parametrize("channels", [0, 2, 4, 5])
def test_the_number_of_values_on_either_side_of_each_kind_of_cell(values, channels):
    indices = np.arange(17 * 16).reshape(17, 16) % values
    wide = indices.astype(np.uint16)
    round_trip(
        np.stack([wide >> 8 * (c % 2) for c in range(channels)], -1).astype("u1") if channels else wide
    )


@given(
    size=st.tuples(st.integers(1, 3), st.integers(1, 30), st.integers(1, 70)),
    dtype=st.sampled_from(DTYPES),
    channels=st.integers(0, 5),
    classes=st.sampled_from([2, 3, 9]),
    speckle=st.sampled_from([0, 2000, 65521]),
    seed=st.integers(0, 99),
)
def test_random_stacks_of_masks_with_speckle(size, dtype, channels, classes, speckle, seed):
    masks = np.stack([labels(*size[1:], classes, seed, shift) for shift in range(size[0])])
    indices = np.where(hashed(size, seed) < speckle, hashed(size, seed + 1) % classes**3, masks)
    round_trip(painted(indices, dtype, channels, seed), channel_axis=-1 if channels else None)


@pytest.mark.parametrize("array", [depth(40, 50), screenshot(36, 40), screenshot(30, 30, 4)])
def test_depth_maps_and_screenshots(array):
    round_trip(array)


@pytest.mark.slow
@pytest.mark.parametrize("array", [depth(150, 200), screenshot(120, 160, 2), text(300, 300).astype("u1")])
def test_larger_pictures_fill_the_models(array):
    round_trip(array)


def test_repeated_glyphs_cost_little():
    page = text(512, 512).astype(np.uint8)
    assert len(round_trip(page, ["native"])) < len(gpucodec.encode(page)) / 4


def test_a_slice_that_is_like_the_one_before_costs_less():
    volume = np.stack([labels(96, 96, shift=z // 4) for z in range(16)])
    apart = [gpucodec.encode(each, transform="palette") for each in volume]
    payloads = sum(len(data) - gpucodec.info(data).header_size for data in apart)
    assert len(round_trip(volume, ["native"], channel_axis=None)) < payloads / 2


@pytest.mark.parametrize("size", [(1, 1030, 1100), (1, 3, 300_000), (40, 130, 130), (70_000, 1, 1)], ids=str)
def test_several_tiles_give_the_same_bytes_on_any_number_of_threads(size):
    assert Tiling(*size).substreams > 1
    array = np.resize(labels(130, 130), size)
    one, three = (round_trip(array, ["native"], channel_axis=None, threads=count) for count in (1, 3))
    assert one == three
    assert_same_bits(gpucodec.decode(one, threads=3), array)


@pytest.mark.parametrize("view", [np.s_[::-1, ::2], np.s_[3:, :, ::-1], np.s_[..., 1]], ids=str)
def test_strides_do_not_matter(view):
    array = painted(labels(20, 40), "uint16", 3)[view]
    data = round_trip(array, ["native"])
    assert data == round_trip(array.copy(), ["native"]) == round_trip(np.asfortranarray(array), ["native"])
    assert data == gpucodec.encode(array.astype(">u2"), transform="palette")
    out = np.empty((20, 40, 3), np.uint16)[view]
    assert_same_bits(gpucodec.decode(data, out=out), array)


def test_a_bool_is_true_whatever_its_byte(backend):
    odd = (labels(9, 9) * np.uint8(30)).view(bool)
    data = gpucodec.encode(odd, transform="palette", backend=backend)
    assert data == gpucodec.encode(labels(9, 9) > 0, transform="palette")


def test_a_batch_is_its_items_and_one_with_too_many_values_fails_alone():
    arrays = [labels(30, 40), np.arange(70_000, dtype=np.int32).reshape(200, 350), depth(20, 20)]
    first, error, last = gpucodec.encode_batch(arrays, transform="palette", errors="return")
    assert [first, last] == [gpucodec.encode(array, transform="palette") for array in arrays[::2]]
    assert (isinstance(error, gpucodec.LimitError), error.index) == (True, 1)


@pytest.mark.parametrize("array", [np.arange(65_537.0), noise((512, 512, 3))], ids=["floats", "colours"])
def test_too_many_values_is_an_error_that_names_the_way_out(array, backend):
    with pytest.raises(gpucodec.LimitError, match=r"too many distinct values.*transform='auto'"):
        gpucodec.encode(array, transform="palette", backend=backend)


def test_the_largest_table():
    round_trip(np.random.default_rng(0).permutation(1 << 16).astype(np.uint16).reshape(256, 256), ["native"])


@pytest.mark.parametrize("target", [{"psnr": 20}, {"max_error": 9}, {"bpp": 8}, {"bpp": 8, "fill_value": 0}])
def test_a_target_that_the_exact_copy_meets_changes_nothing(target):
    assert round_trip(depth(40, 50), ["native"], **target) == round_trip(depth(40, 50), ["native"])
