"""The device resizes to the CPU's very samples."""

import numpy as np
import pytest
from support import cases

import gpucodec
from gpucodec._api.crops import decode_crops


@pytest.mark.parametrize("interpolation", ["bilinear", "nearest"])
@pytest.mark.parametrize(
    "dtype", ["uint8", *(pytest.param(d, marks=pytest.mark.slow) for d in ("int16", "float32"))]
)
def test_the_device_gives_the_cpus_samples(cupy, dtype, interpolation):
    files = gpucodec.encode_batch([cases.photo(height, 90).astype(dtype) for height in (20, 47, 80)])
    options = {"region": np.s_[1:, 3:], "resize": (19, 26), "interpolation": interpolation}
    found = gpucodec.decode_batch(files, device="cuda", **options)
    assert np.array_equal([each.get() for each in found], gpucodec.decode_batch(files, **options))


def test_crops_are_turned_and_looked_up_as_on_the_cpu(cupy):
    files = gpucodec.encode_batch([cases.photo(30, 40 + n, 3 * (n % 2)) for n in range(8)])
    arguments = files, np.tile([0.5, 29, 2, 39.5], (8, 1)), np.arange(1, 9)
    lookup = np.linspace(-2, 2, 768, dtype="float16").reshape(3, 256)
    expected, found = np.empty((8, 3, 17, 21), "float16"), cupy.empty((8, 3, 17, 21), "float16")
    assert not decode_crops(*arguments, expected, lookup=lookup)
    assert not decode_crops(*arguments, found, lookup=cupy.asarray(lookup))
    assert np.array_equal(found.get(), expected)


@pytest.mark.emulated
def test_a_batch_is_resized_in_one_launch(emulate):
    files = gpucodec.encode_batch([cases.photo(20 + n, 30) for n in range(5)])
    with emulate() as gpu:
        gpucodec.decode(files[0], resize=(9, 9), device="cuda")
        before = gpu.counts.launches["resize"]
        gpucodec.decode_batch(files, resize=(9, 9), device="cuda")
        assert gpu.counts.launches["resize"] == before + 1
