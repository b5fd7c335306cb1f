"""Reading less than the whole: prefixes, reduce, region and index."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cases import TRANSFORMS, checkerboard, limits, photo, target_for

import gpucodec
from gpucodec._api.pages import Page, Pages


def squared_error(a, b):
    return (a.astype(float) - b) ** 2


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_every_prefix_decodes_and_more_bytes_are_better(transform):
    image = photo(24, 37)
    data = gpucodec.encode(image, metadata={"note": b"last"}, **target_for(transform))
    errors = []
    for length in range(gpucodec.info(data).header_size, len(data) + 1):
        decoded = gpucodec.decode(data[:length], partial=True)
        assert np.array_equal(decoded, gpucodec.decode(data, max_bytes=length))
        errors.append(squared_error(decoded, image).mean())
    steps = errors[:: len(errors) // 6]
    assert all(later < earlier for earlier, later in pairwise(steps))
    assert errors[-1] < 0.1


def test_early_bytes_reach_every_tile_and_page():
    ramp = np.add.outer(np.arange(1100), np.arange(1300)) // 12
    image = (ramp[..., None] + photo(1100, 1300) // 5).astype(np.uint8)
    data = gpucodec.encode(Pages((Page(image), Page(image[:200, :300]))))
    for index in (0, 1):
        decoded = gpucodec.decode(data, index=index, bpp=0.1)
        errors = squared_error(decoded, image[: len(decoded), : decoded.shape[1]])
        assert errors.reshape(-1, 100, errors.shape[1] // 100, 100, 3).mean(axis=(1, 3, 4)).max() < 8


@pytest.mark.parametrize("transform", ["cdf53", "iupilw5", "cdf97", "dct16"])
def test_a_cut_image_has_no_seam_at_a_tile_or_an_edge(transform):
    y, x = np.indices((1061, 1077))
    grain = np.random.default_rng(0).normal(0, 3, (1061, 1077, 3))
    image = (
        (128 + 60 * (np.sin(y / 41) + np.cos(x / 37))[..., None] * 0.9 + grain).clip(0, 255).astype(np.uint8)
    )
    errors = squared_error(gpucodec.decode(gpucodec.encode(image, bpp=0.3, transform=transform)), image)
    for lines in (errors.mean(axis=(1, 2)), errors.mean(axis=(0, 2))):
        suspects = lines[[0, 511, 512, 1023, 1024, -2, -1]]
        assert suspects.max() < 1.5 * np.median(lines)


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16"])
def test_no_prefix_wraps_bright_to_dark(transform, dtype):
    low, high = limits(dtype)
    image = checkerboard((64, 96, 3), dtype, cell=32)
    data = gpucodec.encode(image, **target_for(transform))
    inner = np.ix_(*(np.flatnonzero(abs(np.arange(n) % 32 - 15.5) < 12) for n in image.shape[:2]))
    for length in range(200, len(data), max(7, len(data) // 150)):
        error = abs(gpucodec.decode(data, max_bytes=length).astype(int) - image)
        assert error[inner].max() < 0.5 * (high - low)
        assert error.max() < 0.98 * (high - low)


@pytest.fixture(scope="module")
def tiled():
    image = photo(601, 1103)
    return {name: gpucodec.encode(image, **target_for(name)) for name in TRANSFORMS}


@given(
    transform=st.sampled_from(TRANSFORMS),
    rows=st.lists(st.integers(0, 601), min_size=2, max_size=2),
    columns=st.lists(st.integers(0, 1103), min_size=2, max_size=2),
    reduce=st.integers(0, 8),
    bpp=st.sampled_from([None, 0.2]),
)
def test_a_region_equals_the_slices_of_the_whole(tiled, transform, rows, columns, reduce, bpp):
    (y0, y1), (x0, x1) = sorted(rows), sorted(columns)
    whole = gpucodec.decode(tiled[transform], reduce=reduce, bpp=bpp)
    part = gpucodec.decode(tiled[transform], reduce=reduce, bpp=bpp, region=np.s_[y0:y1, x0:x1])
    expected = whole[y0 >> reduce : -(-y1 >> reduce), x0 >> reduce : -(-x1 >> reduce)]
    np.testing.assert_array_equal(part, expected, strict=True)


@pytest.mark.parametrize("region", [np.s_[:, :], np.s_[-5:, :-30], np.s_[10:999, 20:3], np.s_[:1, 36:]])
def test_regions_follow_the_rules_of_slices(region, backend):
    image = photo(24, 37)
    decoded = gpucodec.decode(gpucodec.encode(image), region=region, backend=backend)
    np.testing.assert_array_equal(decoded, image[region], strict=True)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_a_region_may_be_the_odd_last_sample_alone(transform, backend):
    data = gpucodec.encode(photo(97, 33, 0), **target_for(transform))
    for reduce in (0, 1, 2):
        corner = gpucodec.decode(data, region=np.s_[-1:, -1:], reduce=reduce, backend=backend)
        assert corner == gpucodec.decode(data, reduce=reduce)[-1, -1]


def test_a_one_dimensional_array_takes_one_slice():
    array = photo(1, 500, 0)[0]
    assert np.array_equal(gpucodec.decode(gpucodec.encode(array), region=np.s_[100:200]), array[100:200])


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("shape", [(256, 384), (203, 117), (1, 300)])
def test_reduce_halves_the_sides_and_keeps_the_brightness(transform, shape):
    image = np.random.default_rng(1).integers(0, 5, (*shape, 3)).astype(np.uint8) + np.uint8([200, 90, 20])
    data = gpucodec.encode(image, **target_for(transform))
    for reduce in (1, 2, 3, 5, 7, 40):
        small = gpucodec.decode(data, reduce=reduce)
        assert small.shape == (*(-(-side >> reduce) for side in shape), 3)
        assert abs(small.mean(axis=(0, 1)) - image.mean(axis=(0, 1))).max() < 1.5


def test_reduce_gives_the_majority_of_bools(backend):
    mask = np.random.default_rng(0).random((64, 96)) < 0.4
    reduced = gpucodec.decode(gpucodec.encode(mask), reduce=2, backend=backend)
    assert np.array_equal(reduced, mask.reshape(16, 4, 24, 4).mean(axis=(1, 3)) >= 0.5)


@pytest.mark.parametrize("transform", ["cdf53", "cdf97"])
def test_a_deep_reduce_keeps_the_brightness_of_a_ramp(transform):
    ramp = np.tile(np.arange(512) // 2, (512, 1)).astype(np.uint8)
    data = gpucodec.encode(ramp, **target_for(transform))
    assert all(abs(gpucodec.decode(data, reduce=r).mean() - ramp.mean()) < 2 for r in range(10))


def test_index_picks_one_contents_of_a_stack(backend):
    stack = photo(6 * 20, 30).reshape(2, 3, 20, 30, 3)
    data = gpucodec.encode(stack)
    for index, expected in [(4, stack[1, 1]), (-1, stack[1, 2]), ((0, 2), stack[0, 2])]:
        np.testing.assert_array_equal(
            gpucodec.decode(data, index=index, backend=backend), expected, strict=True
        )


def test_channels_go_where_the_caller_wants_them(backend):
    stack = photo(6 * 20, 30).reshape(2, 3, 20, 30, 3)
    data = gpucodec.encode(stack)
    for axis in range(-5, 5):
        decoded = gpucodec.decode(data, channel_axis=axis, backend=backend)
        np.testing.assert_array_equal(decoded, np.moveaxis(stack, -1, axis), strict=True)
    assert gpucodec.decode(gpucodec.encode(stack[0, 0, ..., 0]), channel_axis=0).shape == (1, 20, 30)


def test_out_is_filled_through_any_strides_and_nothing_else_is_touched(backend):
    image = photo(40, 70)
    canvas = np.zeros((44, 150, 4), np.uint8)
    out = canvas[42:2:-1, 5:145:2, :3]
    assert gpucodec.decode(gpucodec.encode(image), out=out, backend=backend) is out
    assert np.array_equal(out, image)
    assert canvas.sum() == image.sum()
