"""Prefixes, reductions, regions and cuts of a palette page hold only values of the original."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support.flat import assert_same_bits, depth, labels, painted, screenshot, values_of

import gpucodec
from gpucodec._api import decoding
from gpucodec._api.crops import decode_crops
from gpucodec._api.pages import Page, Pages

PICTURES = {
    "mask": (labels(21, 26) * np.uint8(31) + np.uint8(5), 0),
    "floats": (painted(labels(9, 14), "float32", 2), 2),
    "stack": (np.stack([depth(11, 17, seed) for seed in range(3)]), 0),
    "screenshot": (screenshot(26, 28), 3),
}


def encoded(array, channels=0, **options):
    return gpucodec.encode(array, transform="palette", channel_axis=-1 if channels else None, **options)


@pytest.fixture(scope="module")
def tiled():
    array = np.tile(painted(labels(150, 150), channels=3), (7, 8, 1))
    array[:1024, 1024:] = 9  # a tile of one value
    return array, encoded(array, 3)


@pytest.mark.parametrize("name", PICTURES)
def test_every_prefix_is_a_whole_picture_of_the_original_values(name):
    array, channels = PICTURES[name]
    data, values = encoded(array, channels), values_of(array, channels)
    for stop in range(gpucodec.info(data).header_size, len(data) + 1):
        picture = gpucodec.decode(data[:stop], partial=True)
        assert picture.shape == array.shape
        assert values_of(picture, channels) <= values


@pytest.mark.parametrize("cuts", [4, pytest.param(90, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", PICTURES)
def test_the_back_ends_agree_on_prefixes(name, cuts):
    data = encoded(*PICTURES[name])
    for stop in np.unique(np.linspace(gpucodec.info(data).header_size + 1, len(data) - 5, cuts, dtype=int)):
        read = {"max_bytes": stop, "reduce": stop % 2}
        assert_same_bits(gpucodec.decode(data, backend="numpy", **read), gpucodec.decode(data, **read))


def test_a_prefix_improves_all_tiles_together(tiled):
    array, data = tiled
    wrong = [(gpucodec.decode(data, max_bytes=len(data) * k // 8) != array).any(-1) for k in (1, 2, 4, 7)]
    shares = [each.mean() for each in wrong]
    assert shares == sorted(shares, reverse=True)
    assert shares[0] < (array != array[0, 0]).any(-1).mean() / 2
    assert max(wrong[2][:1024, :1024].mean(), wrong[2][1024:].mean()) < 0.08


@pytest.mark.parametrize("name", PICTURES)
@pytest.mark.parametrize("reduce", [1, 2, 5, 40])
def test_reduce_picks_the_first_pixel_of_each_box(name, reduce, backend):
    array, channels = PICTURES[name]
    step = np.s_[:: 1 << reduce]
    expected = array[step, step] if channels else array[..., step, step]
    assert_same_bits(gpucodec.decode(encoded(array, channels), reduce=reduce, backend=backend), expected)


@given(
    top=st.integers(0, 1049),
    left=st.integers(900, 1199),
    size=st.integers(1, 300),
    reduce=st.sampled_from([0, 0, 1, 3, 10, 11]),
)
def test_a_region_is_a_slice_of_the_reduced_picture(tiled, top, left, size, reduce):
    (array, data), step = tiled, 1 << reduce
    rows, columns = (slice(start >> reduce, -(-(start + size) // step)) for start in (top, left))
    found = gpucodec.decode(data, region=np.s_[top : top + size, left : left + size], reduce=reduce)
    assert_same_bits(found, array[::step, ::step][rows, columns])


def test_the_back_ends_agree_across_tiles(tiled):
    read = {"region": np.s_[700:, 900:], "reduce": 4, "max_bytes": len(tiled[1]) // 9, "channel_axis": 0}
    assert_same_bits(gpucodec.decode(tiled[1], backend="numpy", **read), gpucodec.decode(tiled[1], **read))


@pytest.mark.parametrize("index", [(0, 0), (1, 7), (1, 19)])
def test_one_picture_of_a_stack(index, backend):
    stack = np.stack([labels(64, 64, 3, shift=z) for z in range(40)]).reshape(2, 20, 64, 64)
    found = gpucodec.decode(encoded(stack), index=index, reduce=2, backend=backend)
    assert_same_bits(found, stack[index][::4, ::4])


def test_pages_of_both_kinds_share_a_file(backend):
    arrays = labels(30, 40), np.arange(600, dtype=np.uint16).reshape(20, 30), depth(40, 40)
    data = gpucodec.encode(Pages(tuple(map(Page, arrays))), transform="auto")
    assert [page.transform for page in gpucodec.info(data).pages] == ["palette", "cdf53", "palette"]
    for copy in (data, gpucodec.transcode(data, entropy="context")):
        for index, array in enumerate(arrays):
            assert_same_bits(gpucodec.decode(copy, index=index, backend=backend), array)


@pytest.mark.parametrize("size", [(9, 11), (50, 70)])
def test_resize_is_that_of_pillow(size, backend):
    array = PICTURES["mask"][0]
    data, image = encoded(array), Image.fromarray(array)
    nearest = gpucodec.decode(data, resize=size, interpolation="nearest", backend=backend)
    assert_same_bits(nearest, np.array(image.resize(size[::-1], Image.Resampling.NEAREST)))
    smooth = gpucodec.decode(data, resize=size, backend=backend)
    assert np.abs(smooth - np.array(image.resize(size[::-1], Image.Resampling.BILINEAR), int)).max() <= 1


def test_truncate_and_a_size_give_the_same_cut(tiled):
    array, data = tiled
    cut = gpucodec.truncate(data, size=len(data) // 3)
    assert cut == encoded(array, 3, size=len(data) // 3)
    assert len(cut) <= len(data) // 3
    assert (gpucodec.info(cut).exact, gpucodec.info(cut).max_error) == (False, None)
    assert values_of(gpucodec.decode(cut)[::3, ::3], 3) <= values_of(array[::3, ::3], 3)


@pytest.mark.parametrize("share", [1, 0.7, 0.1])
def test_transcode_keeps_the_samples_and_comes_back(tiled, share):
    data = gpucodec.truncate(tiled[1], size=int(share * len(tiled[1])))
    other = gpucodec.transcode(data, entropy="context")
    assert (gpucodec.info(other).entropy, gpucodec.info(other).exact) == ("context", share == 1)
    assert_same_bits(gpucodec.decode(other), gpucodec.decode(data))
    assert_same_bits(gpucodec.decode(gpucodec.transcode(other, entropy="raw")), gpucodec.decode(data))
    assert len(other) <= len(data) + 16


def test_a_batch_of_masks_takes_no_python_for_each_item(monkeypatch):
    masks = [labels(40, 50, seed=seed) for seed in range(3)]
    files = [encoded(mask) for mask in masks]
    monkeypatch.setattr(decoding, "open_file", None)
    monkeypatch.setattr("gpucodec._api.crops.open_file", None)
    assert_same_bits(np.stack(gpucodec.decode_batch(files)), np.stack(masks))
    out = np.empty((3, 1, 20, 30), np.uint8)
    assert not decode_crops(files, np.tile([5, 25, 7, 37], (3, 1)), np.ones(3), out, interpolation="nearest")
    assert_same_bits(out[:, 0], np.stack(masks)[:, 5:25, 7:37])
