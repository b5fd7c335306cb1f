import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support.cases import DTYPES, REVERSIBLE, SHAPES, checkerboard, limits, noise, photo

import gpucodec
from gpucodec._api.pages import Page, Pages


def assert_exact(array, **options):
    data = gpucodec.encode(array, **options)
    decoded = gpucodec.decode(data, backend=options.get("backend", "auto"))
    assert decoded.dtype == array.dtype.newbyteorder("=")
    np.testing.assert_array_equal(decoded, array.astype(decoded.dtype), strict=True)
    assert gpucodec.info(data).exact
    return data


@pytest.mark.parametrize("transform", REVERSIBLE)
@pytest.mark.parametrize("dtype", DTYPES)
def test_noise_of_every_awkward_shape_is_exact(transform, dtype):
    for shape in SHAPES:
        assert_exact(noise(shape, dtype), transform=transform)


@pytest.mark.parametrize("transform", REVERSIBLE)
@pytest.mark.parametrize("dtype", DTYPES)
def test_extreme_values_are_exact(transform, dtype):
    low, high = limits(dtype)
    red = np.full((131, 257, 3), low, dtype)
    red[..., 0] = high
    images = [red, np.full((300, 259), high, dtype), np.full((70, 70, 4), low, dtype)]
    images += [checkerboard((259, 300, 3), dtype, cell) for cell in (1, 2, 3, 8, 16, 32, 64)]
    for image in images:
        assert_exact(image, transform=transform)


@pytest.mark.parametrize("shape", [(0,), (0, 0), (0, 5), (5, 0, 3), (4, 4, 0), (0, 8, 8, 3)])
def test_empty_arrays_keep_their_shape(shape, backend):
    assert_exact(np.zeros(shape, np.uint16), backend=backend)


@pytest.mark.parametrize("channels", [*range(1, 14), 200])
def test_any_number_of_channels_is_exact(channels):
    image = noise((37, 41, channels), "uint16")
    assert gpucodec.info(assert_exact(image, channel_axis=-1)).channel_axis == 2
    assert_exact(image)


@pytest.mark.parametrize("dtype", ["uint8", "int16"])
def test_memory_layout_does_not_change_the_bytes(dtype, backend):
    image = photo(45, 70, 3, dtype)
    expected = gpucodec.encode(image)
    read_only = image.copy()
    read_only.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + image.tobytes(), dtype, offset=1).reshape(image.shape)
    layouts = [
        np.asfortranarray(image),
        image[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
        read_only,
        unaligned,
    ]
    layouts += [np.repeat(image, 2, axis=1)[:, ::2], image.astype(image.dtype.newbyteorder(">"))]
    for layout in layouts:
        assert assert_exact(layout, backend=backend) == expected
    assert_exact(np.broadcast_to(image[:1], image.shape), backend=backend)


def test_chw_and_hwc_give_the_same_payload():
    image = photo(50, 60)
    hwc, chw = gpucodec.encode(image), gpucodec.encode(image.transpose(2, 0, 1).copy())
    assert hwc[gpucodec.info(hwc).header_size :] == chw[gpucodec.info(chw).header_size :]


@pytest.mark.parametrize(
    ("shape", "axis"),
    [
        ((9, 9), None),
        ((9, 9, 4), 2),
        ((3, 9, 9), 0),
        ((20, 20, 13), 2),
        ((13, 20, 13), None),
        ((20, 20, 17), None),
    ],
)
def test_the_channel_axis_is_told_from_the_shape(shape, axis):
    assert gpucodec.info(gpucodec.encode(noise(shape))).channel_axis == axis


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("shape", [(256, 256), (129, 255, 3), (40000,), (9000, 1), (300, 8, 8), (40, 40, 13)])
@pytest.mark.parametrize("transform", ["cdf53", "dd137", "iupilw5"])
def test_noise_grows_by_at_most_a_quarter(shape, dtype, transform):
    array = noise(shape, dtype)
    assert len(assert_exact(array, transform=transform)) <= 1.25 * array.nbytes


@pytest.mark.parametrize(
    ("mode", "colour"), [("1", "gray"), ("P", "rgb"), ("CMYK", "cmyk"), ("HSV", "other")]
)
def test_a_pillow_image_keeps_its_colours(mode, colour, backend):
    image = pytest.importorskip("PIL.Image").fromarray(photo(20, 30)).convert(mode)
    data = gpucodec.encode(image, backend=backend)
    assert gpucodec.info(data).colour == colour
    assert np.array_equal(gpucodec.decode(data), image.convert("RGB") if mode == "P" else image)


def test_a_stack_of_tiny_blank_pictures_shrinks():
    assert len(assert_exact(np.zeros((1000, 8, 8), np.uint8))) < 0.3 * 64000


def test_a_constant_image_costs_next_to_nothing():
    assert len(assert_exact(np.full((1500, 1500, 3), 200, np.uint8))) < 2000


@given(
    arrays.arrays(st.sampled_from(DTYPES), arrays.array_shapes(max_dims=5, max_side=9)),
    st.sampled_from(REVERSIBLE),
    st.data(),
)
def test_any_array_is_exact_with_any_channel_axis(array, transform, data):
    axes = [None, "auto", *range(array.ndim if array.ndim > 1 else 0)]
    assert_exact(array, transform=transform, channel_axis=data.draw(st.sampled_from(axes)))


def test_pages_keep_their_own_shape_dtype_and_look(backend):
    pages = (
        Page(photo(40, 50, 4), colour="cmyk", orientation=6),
        Page(noise((0, 3))),
        Page(noise((7, 9), "int16")),
    )
    data = gpucodec.encode(Pages(pages), backend=backend)
    info = gpucodec.info(data)
    assert [(page.colour, page.orientation) for page in info.pages] == [("cmyk", 6), ("gray", 1), ("gray", 1)]
    for index, page in enumerate(pages):
        np.testing.assert_array_equal(
            gpucodec.decode(data, index=index, backend=backend), page.array, strict=True
        )
    with pytest.raises(gpucodec.ArgumentError, match="3 pages"):
        gpucodec.decode(data)
