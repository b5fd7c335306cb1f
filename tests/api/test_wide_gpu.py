"""The code for grids of values gives the same bits with a GPU's arrays and a GPU's arithmetic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import emulator
from support.wide_arrays import awkward_arrays, field, same_bits

import gpucodec
from gpucodec._pages.grid import keys, psnr, quantiser, steps

TARGETS = [{}, {"max_error": 2.5}, {"max_error": 1e-42}, {"psnr": 45}, {"size": 900}]


@pytest.mark.emulated
@pytest.mark.skipif(bool(emulator.missing()), reason="the emulator cannot be built here")
def test_device_arrays_give_the_same_bytes_and_samples():
    @given(array=awkward_arrays(), target=st.sampled_from(TARGETS), reduce=st.sampled_from([0, 0, 1, 4]))
    def check(array, target, reduce):
        data = gpucodec.encode(array, **target)
        assert gpucodec.encode(gpu.cupy.asarray(array), **target) == data
        decoded = gpucodec.decode(data, reduce=reduce, device="cuda")
        assert same_bits(decoded.get(), gpucodec.decode(data, reduce=reduce))

    with emulator.emulated_gpu() as gpu:
        check()


class Flushing(np.ndarray):
    """Its casts turn float32 denormals into zeros, as CuPy's do."""

    def astype(self, dtype):
        def flushed(array):
            return array * (np.abs(array) >= 2.0**-126) if array.dtype == "float32" else array

        return flushed(flushed(np.asarray(self)).astype(dtype))


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("scale", [1e-43, 1e-38, 1e-33, 1])
def test_casts_that_flush_denormals_change_nothing(monkeypatch, scale, target):
    array = (field((12, 16)) * scale).astype("float32")
    array[3, :4] = 1e-45, -1e-45, 3e-40, -3e-44
    data = gpucodec.encode(array, **target)
    decoded = gpucodec.decode(data)

    def flushing(function):
        return lambda samples, *rest: np.asarray(function(samples.view(Flushing), *rest))

    for module in (quantiser, steps, psnr):
        monkeypatch.setattr(module, "widen", flushing(keys.widen))
    monkeypatch.setattr(quantiser, "narrow", flushing(keys.narrow))
    assert gpucodec.encode(array, **target) == data
    assert same_bits(gpucodec.decode(data), decoded)
