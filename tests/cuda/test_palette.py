"""Palette pages are coded on the host, and take arrays from a GPU and give them to one."""

import numpy as np
import pytest
from support.cases import photo
from support.flat import assert_same_bits, depth, labels, painted, palette_image

import gpucodec

ARRAYS = [
    labels(20, 30),
    painted(labels(9, 14), "float32", 3),
    np.stack([depth(11, 17)] * 2),
    labels(9, 9) > 2,
]


@pytest.mark.parametrize("transform", ["palette", "auto"])
def test_an_array_on_the_device_gives_the_same_bytes(cupy, transform):
    arrays = [*ARRAYS, photo(16, 24)]
    found = gpucodec.encode_batch([cupy.asarray(array) for array in arrays], transform=transform)
    assert found == gpucodec.encode_batch(arrays, transform=transform)


@pytest.mark.parametrize(
    "read",
    [{}, {"reduce": 1, "region": np.s_[2:8, 3:], "max_bytes": 70}, {"resize": (7, 12)}],
    ids=["whole", "part", "resized"],
)
def test_the_device_gets_the_same_samples(cupy, read):
    files = gpucodec.encode_batch(ARRAYS[:3], transform="palette")
    found = gpucodec.decode_batch(files, device="cuda", **read)
    for samples, wanted in zip(found, gpucodec.decode_batch(files, **read), strict=True):
        assert_same_bits(cupy.asnumpy(samples), wanted)


def test_indices_reach_the_device_from_every_kind_of_copy(cupy):
    classes = labels(20, 30)
    files = [gpucodec.encode(palette_image(classes, colours), transform="palette") for colours in (256, 4)]
    files.append(gpucodec.encode(palette_image(classes), metadata=gpucodec.info(files[0]).metadata))
    for found in gpucodec.decode_batch(files, device="cuda", indices=True, region=np.s_[3:, :21]):
        assert_same_bits(cupy.asnumpy(found), classes[3:, :21])
