"""Size targets, truncate and info."""

import numpy as np
import pytest
from support.cases import TRANSFORMS, noise, photo

import gpucodec

METADATA = {"icc": b"profile" * 9, "caption é": b""}


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_a_size_is_never_exceeded_and_missed_by_at_most_8_bytes(transform):
    image = noise((120, 200, 3))
    for size in [*range(125, 260, 9), *range(4210, 4235), 8300, 16500, 16520, 40000]:
        data = gpucodec.encode(image, size=size, transform=transform, metadata=METADATA)
        assert size - 8 <= len(data) <= size
        assert gpucodec.decode(data).shape == image.shape


def test_bpp_counts_every_byte_for_each_pixel(backend):
    data = gpucodec.encode(photo(80, 100), bpp=0.5, backend=backend)
    assert 492 <= len(data) <= 500
    assert np.array_equal(gpucodec.decode(data, bpp=0.2), gpucodec.decode(data, max_bytes=200))


def test_a_generous_target_gives_the_complete_stream():
    image = photo(30, 30)
    assert gpucodec.encode(image, transform="cdf53", size=10**30) == gpucodec.encode(image, transform="cdf53")
    assert abs(gpucodec.decode(gpucodec.encode(image, bpp=1e300)).astype(int) - image).max() <= 1


def test_too_small_a_target_names_a_minimum_that_works():
    image = photo(30, 30)
    with pytest.raises(gpucodec.ArgumentError, match=r"minimum is \d+ bytes") as caught:
        gpucodec.encode(image, size=5, metadata=METADATA)
    minimum = int(str(caught.value).split("minimum is ")[1].split()[0])
    assert len(gpucodec.encode(image, size=minimum, metadata=METADATA)) == minimum
    with pytest.raises(gpucodec.ArgumentError):
        gpucodec.encode(image, size=minimum - 1, metadata=METADATA)


def test_the_least_bpp_that_an_error_names_is_enough():
    for height in range(20, 40):
        image = np.zeros((height, 30), np.uint8)
        with pytest.raises(gpucodec.ArgumentError) as caught:
            gpucodec.encode(image, size=5)
        size, _, rate = str(caught.value).split("minimum is ")[1].split()[:3]
        assert len(gpucodec.encode(image, bpp=float(rate.lstrip("(")))) == int(size)


def test_truncate_seals_a_prefix_and_keeps_the_metadata():
    data = gpucodec.encode(noise((300, 400, 3)), metadata=METADATA)
    for size in (150, 4200, 70000, 262200, len(data) - 1):
        cut = gpucodec.truncate(data, size=size)
        info = gpucodec.info(cut)
        assert size - 8 <= len(cut) == info.size <= size
        assert (info.metadata, info.exact) == (METADATA, False)
        tail = len(gpucodec.encode(noise((0,)), metadata=METADATA)) - len(gpucodec.encode(noise((0,)))) - 1
        same_bytes = gpucodec.info(data).header_size + len(cut) - info.header_size - tail
        assert np.array_equal(gpucodec.decode(cut), gpucodec.decode(data, max_bytes=same_bytes - 4))


def test_truncate_leaves_a_stream_that_fits():
    data = gpucodec.encode(photo(30, 30))
    assert gpucodec.truncate(data, size=len(data)) == data == gpucodec.truncate(data, bpp=99)


def test_info_works_on_a_prefix():
    data = gpucodec.encode(photo(50, 60), bpp=2, transform="dct8", metadata=METADATA)
    whole = gpucodec.info(data)
    assert (whole.shape, whole.dtype, whole.colour, whole.channel_axis) == ((50, 60, 3), np.uint8, "rgb", 2)
    assert (whole.transform, whole.levels, whole.entropy, whole.exact) == ("dct8", 3, "raw", False)
    assert (whole.size, whole.bpp, whole.metadata) == (len(data), len(data) * 8 / 3000, METADATA)
    prefix = gpucodec.info(data[: whole.header_size])
    assert (prefix.pages, prefix.size, prefix.metadata) == (whole.pages, len(data), None)
