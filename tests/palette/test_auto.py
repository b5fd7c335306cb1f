"""transform="auto" takes a palette where it gains much, and leaves photographs as they were."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cases import photo
from support.flat import assert_same_bits, depth, hashed, labels, painted, screenshot, text

import gpucodec
from gpucodec._format.page import DTYPES
from gpucodec._pages.palette.look import look_at, look_slowly
from gpucodec._pages.palette.page import PalettePage

SIZE = 384, 512


def on_white(share):
    """A photograph that covers this share of the rows, as in a catalogue."""
    picture = photo(*SIZE)
    picture[int(share * SIZE[0]) :] = 255
    return picture


def counts(mean):
    return np.random.default_rng(0).poisson(mean, SIZE).astype(np.uint16)


FLAT = {
    "mask": lambda: labels(*SIZE),
    "tiny mask": lambda: labels(28, 28),
    "instances": lambda: painted(labels(*SIZE, 40), "int64"),
    "one-hot": lambda: np.eye(7, dtype=np.float32)[labels(90, 90)],
    "depth": lambda: depth(*SIZE),
    "text": lambda: text(*SIZE, shades=16).astype(np.uint8),
    "screenshot": lambda: screenshot(*SIZE),
    "dithered": lambda: painted(hashed(SIZE) % 4 + 4 * labels(*SIZE), channels=3),
    "8 bits stretched to 16": lambda: photo(*SIZE)[..., 0] * np.uint16(257),
    "sparse points": lambda: depth(*SIZE) * (hashed(SIZE) % 20 == 0),
    "rare counts": lambda: counts(0.1),
}
NOT_FLAT = {
    "photograph": lambda: photo(*SIZE),
    "gray photograph": lambda: photo(*SIZE)[..., 0],
    "half on white": lambda: on_white(0.45),
    "mostly white": lambda: on_white(0.2),
    "counts": lambda: counts(3),
    "floats": lambda: np.random.default_rng(0).random(SIZE, np.float32),
}


@pytest.fixture
def tried(monkeypatch):
    """The number of pixels in each page that is given to the palette coder."""
    pixels, encode = [], PalettePage.encode
    monkeypatch.setattr(
        PalettePage, "encode", lambda header, *rest: pixels.append(header.pixels) or encode(header, *rest)
    )
    return pixels


@pytest.mark.parametrize("name", FLAT)
def test_a_flat_picture_gets_a_palette_and_is_smaller(name):
    data = gpucodec.encode(array := FLAT[name](), transform="auto")
    assert data == gpucodec.encode(array, transform="palette")
    assert len(data) < len(gpucodec.encode(array))


@pytest.mark.parametrize("target", [{}, {"bpp": 0.25}], ids=str)
@pytest.mark.parametrize("name", NOT_FLAT)
def test_any_other_keeps_its_bytes_and_is_spared_the_whole_trial(name, target, tried):
    array = NOT_FLAT[name]()
    assert gpucodec.encode(array, transform="auto", **target) == gpucodec.encode(array, **target)
    assert 16 * sum(tried) <= SIZE[0] * SIZE[1]


def test_too_many_values_in_one_corner_are_no_error():
    array = np.zeros((600, 600), np.int32)
    array[:260, :260] = np.arange(260 * 260).reshape(260, 260)
    assert gpucodec.encode(array, transform="auto") == gpucodec.encode(array)


@pytest.mark.parametrize("name", [*FLAT, "half on white", "counts"])
def test_the_exact_copy_is_kept_if_it_fits_to_the_byte(name):
    exact = gpucodec.encode(array := (FLAT | NOT_FLAT)[name](), transform="palette")
    assert gpucodec.encode(array, transform="auto", size=len(exact)) == exact
    assert len(gpucodec.encode(array, transform="auto", size=len(exact) - 1)) < len(exact)


@pytest.mark.parametrize("target", [{"psnr": 60}, {"max_error": 1}], ids=str)
def test_the_exact_copy_is_kept_if_the_lossy_one_is_no_smaller(target):
    mask = painted(labels(100, 120), channels=3)
    assert_same_bits(gpucodec.decode(gpucodec.encode(mask, transform="auto", **target)), mask)


def test_a_lossy_copy_that_is_smaller_is_kept():
    array = screenshot(60, 60)
    assert gpucodec.encode(array, transform="auto", psnr=12) == gpucodec.encode(array, psnr=12)


@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 5), st.integers(1, 60), st.integers(1, 60)),
    dtype=st.sampled_from(DTYPES),
    classes=st.sampled_from([1, 3, 500]),
)
def test_every_back_end_takes_the_same_look(shape, dtype, classes):
    pictures, channels, *size = shape
    samples = painted(hashed((pictures, *size)) % classes, dtype, channels).transpose(0, 3, 1, 2)
    native, slow = look_at(samples), look_slowly(samples)
    assert_same_bits(native.pixels, slow.pixels)
    assert native[1:] == slow[1:]


@pytest.mark.parametrize("transform", ["auto", "palette"])
@pytest.mark.parametrize("holes", [np.s_[::2], np.s_[:9], np.s_[:0]], ids=["stripes", "one band", "none"])
def test_the_minimum_that_an_error_names_is_the_smallest_size_that_works(transform, holes):
    array = labels(60, 60, 2).astype(np.float32)
    array[holes] = np.nan
    with pytest.raises(gpucodec.ArgumentError, match=r"minimum is \d+ bytes") as caught:
        gpucodec.encode(array, transform=transform, size=5)
    minimum = int(str(caught.value).split("minimum is ")[1].split()[0])
    assert len(gpucodec.encode(array, transform=transform, size=minimum)) <= minimum
    with pytest.raises(gpucodec.ArgumentError, match=f"minimum is {minimum} bytes"):
        gpucodec.encode(array, transform=transform, size=minimum - 1)
