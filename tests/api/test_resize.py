"""resize=: the same samples from every back end, and close to Pillow's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support import cases

import gpucodec
from gpucodec._api.crops import decode_crops, describe_batch
from gpucodec._extension import extension
from gpucodec._format.page import DTYPES

TURNS = {
    2: "FLIP_LEFT_RIGHT",
    3: "ROTATE_180",
    4: "FLIP_TOP_BOTTOM",
    5: "TRANSPOSE",
    6: "ROTATE_270",
    7: "TRANSVERSE",
    8: "ROTATE_90",
}


@st.composite
def crops(draw, height, width):
    y0, x0 = draw(st.integers(0, height - 1)), draw(st.integers(0, width - 1))
    region = np.s_[y0 : draw(st.integers(y0 + 1, height)), x0 : draw(st.integers(x0 + 1, width))]
    return region, (draw(st.integers(1, 70)), draw(st.integers(1, 110)))


def pillows(image, region, size, method):
    return np.asarray(Image.fromarray(image[region]).resize(size[::-1], method))


@pytest.mark.parametrize("dtype", DTYPES)
@given(
    crop=crops(60, 150),
    interpolation=st.sampled_from(["bilinear", "nearest"]),
    reduce=st.sampled_from([0, 0, 1, 5]),
    axis=st.sampled_from([0, 2]),
)
def test_every_back_end_and_instruction_set_gives_the_same_samples(dtype, crop, interpolation, reduce, axis):
    data = gpucodec.encode(
        cases.photo(60, 150).astype(dtype) if dtype != "bool" else cases.noise((60, 150, 3), "bool")
    )
    options = {
        "region": crop[0],
        "resize": crop[1],
        "interpolation": interpolation,
        "reduce": reduce,
        "channel_axis": axis,
    }
    expected = gpucodec.decode(data, backend="numpy", **options)
    assert (expected.dtype, np.moveaxis(expected, axis, 0).shape) == (dtype, (3, *crop[1]))
    best = extension.instruction_set()
    try:
        for name in extension.instruction_sets():
            extension.use_instruction_set(name)
            assert gpucodec.decode(data, **options).tobytes() == expected.tobytes()
    finally:
        extension.use_instruction_set(best)


@given(crops(90, 200))
def test_nearest_picks_the_pixels_that_pillow_picks(crop):
    image = cases.noise((90, 200, 3))
    found = gpucodec.decode(gpucodec.encode(image), region=crop[0], resize=crop[1], interpolation="nearest")
    assert np.array_equal(found, pillows(image, *crop, Image.Resampling.NEAREST))


@pytest.mark.parametrize("size", [(31, 70), (60, 150), (97, 333), (1, 150)])
def test_from_the_full_resolution_bilinear_is_pillows_but_for_rounding(size):
    image = cases.noise((60, 150, 3))
    found = gpucodec.decode(gpucodec.encode(image), resize=size)
    assert abs(found.astype(int) - pillows(image, np.s_[:, :], size, Image.Resampling.BILINEAR)).max() <= 1


@pytest.mark.parametrize("transform", ["cdf53", "iupilw5", "cdf97", "dct16"])
@pytest.mark.parametrize("side", [20, 45, 77, 160, 700])
def test_no_scale_shifts_the_picture(transform, side):
    y, x = np.indices((520, 520))
    data = gpucodec.encode((60 * y + 50 * x).astype("uint16"), **cases.target_for(transform))
    found = gpucodec.decode(data, region=np.s_[3:510, 6:513], resize=(side, side))
    centres = (np.arange(side) + 0.5) * 507 / side - 0.5
    error = found - (60 * (centres[:, None] + 3) + 50 * (centres + 6))
    assert abs(error[3:-3, 3:-3].mean()) / 110 < 0.05 * max(1, 507 / side / 4)


@pytest.mark.parametrize("transform", ["cdf53", "iupilw5"])
@pytest.mark.parametrize("side", [10, 12, 14])
def test_the_back_ends_turn_to_the_third_halving_at_the_same_scale(transform, side):
    data = gpucodec.encode(cases.noise((160, 160)), transform=transform)
    found, expected = (
        gpucodec.decode(data, resize=(side, side), backend=name) for name in ("native", "numpy")
    )
    assert np.array_equal(found, expected)


def test_each_picture_of_a_stack_is_resized(backend):
    stack = cases.noise((2, 3, 20, 30, 2), "int16")
    found = gpucodec.decode(gpucodec.encode(stack), resize=(11, 41), backend=backend)
    assert np.array_equal(found[1, 2], gpucodec.decode(gpucodec.encode(stack[1, 2]), resize=(11, 41)))


def test_a_nan_spreads_only_to_the_samples_that_it_has_weight_in(backend):
    array = np.ones((8, 8), "float32")
    array[3, 3] = np.nan
    assert np.isnan(gpucodec.decode(gpucodec.encode(array), resize=(8, 8), backend=backend)).sum() == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"resize": 224}, "a height and a width"),
        ({"resize": {224, 100}}, "a height and a width"),
        ({"resize": {224: 1, 100: 1}}, "a height and a width"),
        ({"resize": (0, 4)}, "at least 1"),
        ({"resize": (4, 1 << 40)}, "longer than"),
        ({"resize": (4, 4), "interpolation": "cubic"}, "'bilinear', 'nearest'"),
        ({"resize": (4, 4), "region": np.s_[2:2, :]}, "empty region"),
        ({"resize": (4, 4), "out": np.empty((8, 8), "uint8")}, r"shape \(4, 4\)"),
    ],
)
def test_a_wrong_resize_is_refused_by_name(options, cause):
    with pytest.raises(gpucodec.ArgumentError, match=cause):
        gpucodec.decode(gpucodec.encode(cases.noise((8, 8))), **options)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_crops_are_turned_looked_up_and_given_three_channels(backend, orientation):
    images = [cases.noise((50, 70, *channels)) for channels in ((), (2,), (3,), (4,))]
    files = [*gpucodec.encode_batch(images), b"junk"]
    lookup = np.arange(768, dtype="float32").reshape(3, 256)
    out = np.zeros((5, 3, 33, 40), "float32")
    boxes = np.tile([2, 47, 5, 66], (5, 1))
    errors = decode_crops(files, boxes, np.full(5, orientation), out, lookup=lookup, backend=backend)
    assert list(errors) == [4]
    for image, found in zip(images, out, strict=False):
        rgb = gpucodec.encode(np.asarray(Image.fromarray(image).convert("RGB")))
        size = (40, 33) if orientation > 4 else (33, 40)
        expected = Image.fromarray(gpucodec.decode(rgb, region=np.s_[2:47, 5:66], resize=size))
        if orientation > 1:
            expected = expected.transpose(Image.Transpose[TURNS[orientation]])
        assert np.array_equal(found.transpose(1, 2, 0), np.asarray(expected) + np.array([0, 256, 512]))


@pytest.mark.parametrize("reduce", [0, 1, 4])
def test_a_whole_box_of_the_targets_size_is_a_plain_copy(backend, reduce):
    files = gpucodec.encode_batch([cases.photo(90, 120), cases.noise((3, 90, 120, 1), "int32")])
    out = [np.zeros((3, 4, 5), "uint8"), np.zeros((3, 1, 4, 5), "int32")]
    assert not decode_crops(
        files, np.tile([1, 5, 2, 7], (2, 1)), np.ones(2), out, reduce=reduce, backend=backend
    )
    for data, found in zip(files, out, strict=True):
        assert np.array_equal(found, gpucodec.decode(data, reduce=reduce, channel_axis=-3)[..., 1:5, 2:7])


def test_a_batch_is_described_from_its_headers():
    files = gpucodec.encode_batch([cases.photo(9, 12), np.zeros((5, 30, 40), "float32")])
    rows = describe_batch([files[0][:30], files[1], b""])
    assert rows["ok"].tolist() == [1, 1, 0]
    assert rows[["height", "width", "channels", "pictures", "axes", "size"]][:2].tolist() == [
        (9, 12, 3, 1, 2, len(files[0])),
        (30, 40, 1, 5, 3, len(files[1])),
    ]
