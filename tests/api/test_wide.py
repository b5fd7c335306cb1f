"""Floats and 32- and 64-bit integers: lossless coding, sizes, budgets and special values."""

import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cases import REVERSIBLE, photo
from support.wide_arrays import (
    FLOATS,
    WIDE,
    WIDE_INTEGERS,
    awkward_arrays,
    coast,
    field,
    needs_native,
    on_each_backend,
    psnr,
    random_bits,
    same_bits,
    scaled,
)

import gpucodec
from gpucodec._api.pages import Page, Pages

pytestmark = pytest.mark.filterwarnings("error")


@on_each_backend
@given(array=awkward_arrays(WIDE), transform=st.sampled_from(REVERSIBLE))
def test_lossless_is_bit_for_bit(backend, array, transform):
    data = gpucodec.encode(array, transform=transform, backend=backend)
    assert same_bits(gpucodec.decode(data, backend=backend), array)
    assert gpucodec.info(data).exact


def test_every_float16_pattern_comes_back():
    array = np.arange(65536, dtype="uint16").view("float16").reshape(256, 256)
    assert same_bits(gpucodec.decode(gpucodec.encode(array)), array)


@pytest.mark.parametrize("dtype", WIDE)
def test_layout_does_not_change_the_bytes(dtype):
    array = scaled(field((20, 24, 3)), dtype)
    data = gpucodec.encode(array)
    swapped = array.astype(array.dtype.newbyteorder())
    for form in (np.asfortranarray(array), array[::-1].copy()[::-1], swapped):
        assert gpucodec.encode(form) == data
    assert same_bits(gpucodec.decode(data, channel_axis=0), array.transpose(2, 0, 1))


@pytest.mark.parametrize("dtype", WIDE)
@pytest.mark.parametrize("target", [{}, {"max_error": 3}, {"psnr": 40}, {"size": 100}])
def test_empty_arrays_come_back(dtype, target):
    array = np.empty((0, 5), dtype)
    assert same_bits(gpucodec.decode(gpucodec.encode(array, **target)), array)


@needs_native
@given(
    array=awkward_arrays(),
    target=st.sampled_from([{}, {"max_error": 2.5}, {"max_error": 1e-40}, {"psnr": 45}, {"size": 400}]),
)
def test_back_ends_agree_on_bytes_and_samples(array, target):
    backend = "native"
    try:
        data = gpucodec.encode(array, backend="numpy", **target)
    except gpucodec.ArgumentError:  # the mask alone is over the size
        assert "size" in target
        return
    assert gpucodec.encode(array, backend=backend, **target) == data
    cut = {"max_bytes": (len(data) + gpucodec.info(data).header_size) // 2}
    assert same_bits(
        gpucodec.decode(data, backend=backend, **cut), gpucodec.decode(data, backend="numpy", **cut)
    )


@pytest.mark.parametrize("dtype", [*WIDE_INTEGERS, "float32", "float64"])
def test_twelve_bits_cost_what_they_cost_in_uint16(dtype):
    array = photo(96, 128, None, "uint16") >> 4
    transform = "dd137" if dtype in FLOATS else None
    narrow, wide = gpucodec.encode(array, transform=transform), gpucodec.encode(array.astype(dtype))
    assert len(wide) <= len(narrow) + 32


def test_offsets_and_scales_cost_next_to_nothing():
    array = photo(96, 128, None)
    size = len(gpucodec.encode(array, transform="cdf53"))
    wide = array.astype("int64")
    decimals = (array / 255).astype("float32"), np.round(wide / 100 + 273, 2).astype("float32")
    for form in (wide + 2**62, wide << 40, np.ldexp(wide, -1070), *decimals):
        assert len(gpucodec.encode(form, transform="cdf53")) <= size + 64


def test_float32_values_cost_no_more_as_float64():
    array = field().astype("float32")
    assert len(gpucodec.encode(array.astype("float64"))) <= len(gpucodec.encode(array)) + 16


@pytest.mark.parametrize("dtype", WIDE)
def test_a_constant_needs_only_the_header(dtype):
    data = gpucodec.encode(np.full((300, 300), 12.3).astype(dtype))
    assert len(data) == gpucodec.info(data).header_size


@on_each_backend
@pytest.mark.parametrize("dtype", WIDE)
def test_a_budget_is_filled_and_buys_quality(backend, dtype):
    array, qualities = scaled(field(), dtype), []
    for size in (150, 500, 1500):
        data = gpucodec.encode(array, size=size, backend=backend)
        assert size - 8 <= len(data) <= size
        qualities.append(psnr(array, gpucodec.decode(data, backend=backend)))
    assert 20 < qualities[0] < qualities[1] < qualities[2]


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("noise", [0.02, 0.001])
@pytest.mark.slow
def test_a_lossless_stream_cut_to_1_bpp_is_within_1_db_of_a_lossy_one(dtype, noise):
    array = field((96, 96), noise=noise).astype(dtype)
    cut = gpucodec.decode(gpucodec.truncate(gpucodec.encode(array), bpp=1))
    assert psnr(array, cut) > psnr(array, gpucodec.decode(gpucodec.encode(array, bpp=1))) - 1


def test_the_flow_field_cut_to_1_bpp_is_within_1_db(shared_images):
    array = np.load(shared_images / "deep" / "vorticity_2d.npy")
    results = gpucodec.decode(gpucodec.encode(array), bpp=1), gpucodec.decode(gpucodec.encode(array, bpp=1))
    cut, direct = (np.mean((array - result.astype("float64")) ** 2) for result in results)
    assert abs(10 * np.log10(cut / direct)) < 1


@on_each_backend
@pytest.mark.parametrize("dtype", WIDE)
@pytest.mark.parametrize("transform", ["dd137", "cdf97"])
def test_cut_streams_saturate(backend, dtype, transform):
    limits = (np.finfo if dtype in FLOATS else np.iinfo)(dtype)
    array = np.full((24, 32), limits.min, dtype)
    array[:, 13:] = limits.max
    data = gpucodec.encode(array, size=10_000, transform=transform, backend=backend)
    header = gpucodec.info(data).header_size
    for size in range(header + 60, len(data), (len(data) - header) // 8):
        decoded = gpucodec.decode(data, max_bytes=size, backend=backend)
        assert np.isfinite(decoded).all()
        middle = limits.min / 2 + limits.max / 2
        assert (decoded[:, :10] < middle).all()
        assert (decoded[:, 16:] > middle).all()


@on_each_backend
@pytest.mark.parametrize("target", [{"bpp": 2}, {"psnr": 40}, {"max_error": 0.01}])
@pytest.mark.parametrize("special", [np.nan, -np.inf, 9.97e36, -9999])
def test_special_values_stay_in_place_and_spoil_nothing(backend, special, target):
    array = np.where(coast(), special, field()).astype("float32")
    array[5, 5] = np.inf
    holes = ~(np.abs(array) < 2)
    decoded = gpucodec.decode(gpucodec.encode(array, backend=backend, **target), backend=backend)
    assert same_bits(decoded[holes], array[holes])
    assert psnr(array, decoded, ~holes) > 36


def test_an_integer_fill_value_stays_in_place():
    array = np.where(coast(), -(2**31), field() * 1000).astype("int32")
    decoded = gpucodec.decode(gpucodec.encode(array, bpp=2))
    assert np.array_equal(decoded == -(2**31), coast())
    assert psnr(array, decoded, ~coast()) > 36


@pytest.mark.parametrize("target", [{}, {"max_error": 1e-3}])
def test_holes_make_a_stream_smaller(target):
    array = field((150, 200)).astype("float32")
    holed = np.where(coast(array.shape), np.nan, array)
    assert len(gpucodec.encode(holed, **target)) < len(gpucodec.encode(array, **target))


@pytest.mark.parametrize("shape", [(40, 40), (2, 300, 260)])
def test_a_budget_too_small_for_the_mask_names_one_that_holds_it(shape):
    array = np.where(np.random.default_rng(0).random(shape) < 0.3, np.nan, field(shape))
    array[..., 3, 3] = np.inf
    with pytest.raises(gpucodec.ArgumentError, match="places of NaN") as refusal:
        gpucodec.encode(array, bpp=0.5)
    minimum = int(re.search(r"minimum is (\d+)", str(refusal.value))[1])
    decoded = gpucodec.decode(gpucodec.encode(array, size=minimum))
    assert same_bits(decoded[~np.isfinite(array)], array[~np.isfinite(array)])
    assert np.isfinite(decoded[np.isfinite(array)]).all()


@on_each_backend
def test_pages_may_differ_in_dtype(backend):
    arrays = photo(20, 30), field((9, 14)), np.full((4, 4), 2.5), scaled(field((12, 12)), "uint64")
    data = gpucodec.encode(Pages(tuple(map(Page, arrays))), backend=backend)
    for index, array in enumerate(arrays):
        assert same_bits(gpucodec.decode(data, index=index, backend=backend), array)


@on_each_backend
def test_batches_equal_single_calls(backend):
    arrays = [field((12, 16)), photo(12, 16), random_bits((12, 16), "int64", np.random.default_rng(0))]
    for name, values in (("max_error", [0.01, 2, 2**40]), ("psnr", [30, 40, 50])):
        singles = [
            gpucodec.encode(array, **{name: value}) for array, value in zip(arrays, values, strict=True)
        ]
        assert gpucodec.encode_batch(arrays, backend=backend, **{name: values}) == singles
        for decoded, data in zip(gpucodec.decode_batch(singles, backend=backend), singles, strict=True):
            assert same_bits(decoded, gpucodec.decode(data))


@pytest.mark.parametrize("dtype", ["complex64", "object", "datetime64[s]"])
def test_other_dtypes_are_refused_by_name(dtype):
    with pytest.raises(gpucodec.ArgumentError, match=re.escape(dtype)):
        gpucodec.encode(np.zeros((4, 4), dtype))


@needs_native
def test_working_memory_is_a_small_multiple_of_the_array():
    array = np.tile(field((256, 256)), (4, 4))
    tracemalloc.start()
    try:
        gpucodec.decode(gpucodec.encode(array))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4.5 * array.nbytes
