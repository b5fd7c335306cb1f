"""A declared fill value: its samples keep it under every target, and no other sample takes it."""

from collections import deque
from dataclasses import replace

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.wide_arrays import NARROW, WIDE, awkward_arrays, coast, field, largest_error, psnr, same_bits

import gpucodec
from gpucodec._api.pages import Page, Pages
from gpucodec._container.header import read_header

pytestmark = pytest.mark.filterwarnings("error")

TARGETS = [{}, {"max_error": 2}, {"psnr": 30}, {"bpp": 2}, {"size": 700, "transform": "dct8"}]
NUMBERS = [dtype for dtype in (*NARROW, *WIDE) if dtype != "bool"]


def with_holes(dtype, fill):
    """Samples from about 25 to 95, of which only those on land have the fill value."""
    array = (60 + 35 * field()).astype(dtype)
    array[array == fill] += 1
    array[coast()] = fill
    return array


def cuts(data):
    """Budgets that hold the mask, which in these arrays ends before 350 bytes."""
    return [{"max_bytes": size} for size in (350, (350 + len(data)) // 2)]


@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize("fill", [0, 60, 100], ids=["below", "inside", "above"])
@pytest.mark.parametrize("dtype", NUMBERS)
def test_the_fill_value_stays_where_it_is(dtype, fill, target):
    array = with_holes(dtype, fill)
    data = gpucodec.encode(array, fill_value=fill, **target)
    for options in ({}, *cuts(data)):
        assert np.array_equal(gpucodec.decode(data, **options) == fill, coast())
    assert np.array_equal(gpucodec.decode(data, region=np.s_[5:40, 9:30]) == fill, coast()[5:40, 9:30])
    for reduce in (1, 3):
        boxes = coast().reshape(48 >> reduce, 1 << reduce, -1, 1 << reduce)
        assert np.array_equal(gpucodec.decode(data, reduce=reduce) == fill, boxes.all(axis=(1, 3)))
    error = np.abs(gpucodec.decode(data) - array.astype("float64")).max()
    assert "psnr" in target or error <= (target.get("max_error", 20) if target else 0)


@pytest.mark.parametrize("target", TARGETS[1:], ids=str)
@pytest.mark.parametrize(("dtype", "fill"), [("uint8", 0), ("int16", 60), ("int64", 60), ("float16", 60)])
def test_an_array_with_no_missing_sample_gets_none(dtype, fill, target):
    array = np.where(field() > 0, fill + 1, 120 if fill == 0 else fill - 1).astype(dtype)
    array[0, :2] = fill + 50, max(fill - 50, 1)
    data = gpucodec.encode(array, fill_value=fill, **target)
    assert not any((gpucodec.decode(data, **options) == fill).any() for options in ({}, {"reduce": 5}))


@pytest.mark.parametrize("bound", [1, 2, 7])
def test_every_integer_around_the_fill_value_is_within_the_bound(backend, bound):
    array = np.arange(-40, 41, dtype="int8")
    for fill in (0, 2 * bound, 2 * bound + 1, -4 * bound - 2):
        decoded = gpucodec.decode(gpucodec.encode(array, max_error=bound, fill_value=fill, backend=backend))
        assert np.array_equal(decoded == fill, array == fill)
        assert largest_error(array, decoded) <= bound


@given(array=awkward_arrays(), bound=st.sampled_from([0, 1e-44, 0.3, 2.5, 2**33]), place=st.integers(0, 999))
def test_any_sample_can_be_the_fill_value_on_every_back_end(array, bound, place):
    fill = array.flat[place % array.size]
    data = gpucodec.encode(array, max_error=bound, fill_value=fill)
    decoded = gpucodec.decode(data)
    assert np.array_equal(decoded == fill, array == fill)
    assert largest_error(array, decoded) <= bound if bound else same_bits(decoded, array)
    assert gpucodec.encode(array, max_error=bound, fill_value=fill, backend="numpy") == data
    assert same_bits(gpucodec.decode(data, backend="numpy"), decoded)


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
def test_both_zeros_are_missing_and_no_denormal_stands_in_for_data(dtype):
    array = field().astype(dtype)
    array[:4], array[4:6] = 0.0, -0.0
    decoded = gpucodec.decode(gpucodec.encode(array, max_error=0.1, fill_value=0))
    assert same_bits(decoded[:6], array[:6])
    assert np.abs(decoded[6:]).min() >= np.finfo(dtype).smallest_normal


@pytest.mark.parametrize("dtype", ["uint8", "int16", "int32", "float32"])
def test_missing_samples_count_for_no_psnr(dtype):
    array = with_holes(dtype, 0)
    target = 80 if dtype == "int16" else 36
    decoded = gpucodec.decode(gpucodec.encode(array, psnr=target, fill_value=0))
    assert target <= psnr(array, decoded, ~coast()) < target + 0.3


def test_only_what_version_1_cannot_say_is_version_2():
    def version(dtype, fill, **target):
        return gpucodec.info(gpucodec.encode(with_holes(dtype, 100), fill_value=fill, **target)).version

    assert [version(dtype, 100, bpp=2) for dtype in ("float32", "int32", "uint8")] == [1, 1, 2]
    assert [version("uint8", fill, bpp=2) for fill in (200, 60)] == [1, 2]
    assert [version("int32", fill, max_error=2) for fill in (61, 60)] == [1, 2]
    for fill in (-9999, np.nan, np.inf):
        array = with_holes("float32", fill)
        assert gpucodec.encode(array, max_error=0.1, fill_value=fill) == gpucodec.encode(array, max_error=0.1)


def test_each_item_and_page_may_have_its_own():
    arrays = [with_holes("uint8", fill) for fill in (0, 60, 100)]
    singles = [
        gpucodec.encode(x, bpp=2, fill_value=fill) for x, fill in zip(arrays, (None, 60, 100), strict=True)
    ]
    assert gpucodec.encode_batch(arrays, bpp=2, fill_value=[None, 60, 100]) == singles
    pages = Pages((Page(arrays[0], fill_value=0), Page(arrays[1], fill_value=60)))
    for target in ({"bpp": 2}, {"psnr": 35}):
        data = gpucodec.encode(pages, **target)
        for index, fill in enumerate((0, 60)):
            assert np.array_equal(gpucodec.decode(data, index=index) == fill, coast())
    assert gpucodec.encode(Page(arrays[0], fill_value=0)) == gpucodec.encode(arrays[0])


@pytest.mark.parametrize(("dtype", "fill"), [("uint8", 60), ("float32", np.nan), ("float64", -np.inf)])
def test_a_palette_with_missing_samples_is_never_cut(dtype, fill):
    array = np.where(coast(), fill, (field() * 4).round() + 9).astype(dtype)
    exact = gpucodec.encode(array, transform="palette")
    options = {"fill_value": fill, "size": len(exact) * 3 // 4}
    assert gpucodec.encode(array, transform="palette", fill_value=fill, size=len(exact)) == exact
    with pytest.raises(gpucodec.ArgumentError, match="too small for an exact palette"):
        gpucodec.encode(array, transform="palette", **options)
    decoded = gpucodec.decode(gpucodec.encode(array, transform="auto", **options))
    assert np.array_equal(np.isclose(decoded, fill, 0, 0, equal_nan=True), coast())
    array[coast()] = 9
    assert len(gpucodec.encode(array, transform="palette", fill_value=fill, size=99)) <= 99


@pytest.mark.parametrize(
    ("dtype", "fill"),
    [("uint8", -1), ("uint8", 256), ("int16", 0.5), ("int32", np.nan), ("bool", 2), ("float16", 1e5),
     ("float64", 10**400), ("float32", "none"), ("float32", [1, 2]), ("float32", 1j)],
    ids=lambda value: str(value)[:10],
)  # fmt: skip
def test_a_value_that_no_sample_can_have_is_refused(dtype, fill):
    with pytest.raises(gpucodec.ArgumentError, match="fill_value"):
        gpucodec.encode(np.zeros((4, 4), dtype), fill_value=fill)


@pytest.mark.parametrize("changes", [{"fill": 200}, {"substitute": 60}, {"substitute": 200}], ids=str)
def test_a_header_with_a_wrong_fill_value_is_refused(changes):
    data = gpucodec.encode(with_holes("uint8", 60), fill_value=60)
    header, size = read_header(memoryview(data))
    (page,) = header.pages
    forged = header._replace(pages=(replace(page, grid=replace(page.grid, **changes)),))
    with pytest.raises(gpucodec.FormatError, match="substitute"):
        gpucodec.decode(forged.pack() + data[size:])


@pytest.mark.parametrize("target", [{"max_error": 0.01}, {"psnr": 40}, {"bpp": 2}], ids=str)
@pytest.mark.parametrize(
    "payloads", [(0x7FC00001, 0x7FC00002), (0xFFC00001, 0xFFC00007), (0xFFC00000, 0x7FC00000)]
)
def test_two_nan_payloads_survive_a_target(target, payloads):
    array = field().astype("float32")
    array.view("uint32")[:5], array.view("uint32")[30:35, 30:35] = payloads
    decoded = gpucodec.decode(gpucodec.encode(array, **target))
    assert same_bits(decoded[np.isnan(array)], array[np.isnan(array)])


MASKED = np.ma.masked_greater(np.arange(12.0).reshape(3, 4), 8)


class Variable:
    """Like a variable of netCDF4, which turns into a masked array."""

    def __array__(self, dtype=None, copy=None):
        return MASKED


@pytest.mark.parametrize(
    "hide",
    [
        lambda x: x,
        lambda x: [x.data, x],
        lambda x: ([x], [x]),
        lambda x: deque([x]),
        lambda x: [[1.0, x[2, 3]]],
        lambda x: dask.array.from_array(x, asarray=False),
        lambda x: [dask.array.from_array(x, asarray=False)],
        lambda x: Variable(),
    ],
)
def test_a_mask_is_refused_wherever_it_hides(hide):
    with pytest.raises(gpucodec.ArgumentError, match=r"^a masked array would lose its mask"):
        gpucodec.encode(hide(MASKED))


def test_lists_and_dask_arrays_without_masks_are_arrays():
    array = MASKED.data
    for form in (array.tolist(), list(array), dask.array.from_array(array, chunks=2)):
        assert gpucodec.encode(form) == gpucodec.encode(array)
