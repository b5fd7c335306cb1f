"""Floats, wide integers and error bounds on the device: the CPU's bits, in a few launches for a batch."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.wide_arrays import awkward_arrays, coast, field, same_bits

import gpucodec

TARGETS = [{}, {"max_error": 2.5}, {"max_error": 1e-42}, {"psnr": 45}, {"size": 900}]


def chunks(count, side):
    """Some need a tally of their bits and some do not, so that the batch takes every pass."""
    arrays = [280 * (n % 2) + 15 * field((side, side), n % 3) for n in range(min(count, 6))]
    arrays = [np.where(coast(array.shape), np.nan, array).astype("float32") for array in arrays]
    return [arrays[n % 6] for n in range(count)]


def test_any_array_gives_the_bytes_and_samples_of_the_cpu(cupy):
    @given(
        array=awkward_arrays(),
        target=st.sampled_from(TARGETS),
        declared=st.booleans(),
        reduce=st.sampled_from([0, 0, 1, 4, 9]),
    )
    def check(array, target, declared, reduce):
        options = {**target, "fill_value": array.flat[0] if declared else None}
        data = gpucodec.encode(array, **options)
        assert gpucodec.encode(cupy.asarray(array), **options) == data
        decoded = gpucodec.decode(data, reduce=reduce, device="cuda")
        assert same_bits(decoded.get(), gpucodec.decode(data, reduce=reduce))

    check()


@pytest.mark.slow
def test_a_batch_may_mix_dtypes_sizes_and_regions(cupy):
    shapes = {
        "float32": (150, 131),
        "float64": (9000,),
        "float16": (2, 70, 66),
        "int64": (1, 1),
        "uint8": (70, 90, 3),
    }
    arrays = [
        np.where(coast(shape), 77, 77 + 40 * field(shape)).astype(dtype) for dtype, shape in shapes.items()
    ]
    files = gpucodec.encode_batch(arrays, fill_value=77)
    assert gpucodec.encode_batch([cupy.asarray(array) for array in arrays], fill_value=77) == files
    for options in ({}, {"reduce": 6}, {"region": [np.s_[67:140, 3:99], None, np.s_[1:, 65:], None, None]}):
        found = gpucodec.decode_batch(files, device="cuda", **options)
        assert all(map(same_bits, (array.get() for array in found), gpucodec.decode_batch(files, **options)))


@pytest.mark.emulated
@pytest.mark.parametrize("side", [24, pytest.param(256, marks=pytest.mark.slow)])
@pytest.mark.parametrize("target", [{}, {"max_error": 0.01}], ids=str)
def test_32_chunks_with_holes_take_few_launches_waits_and_kernels(emulate, side, target):
    arrays = chunks(32, side)
    files = gpucodec.encode_batch(arrays, **target)
    with emulate() as gpu:
        on_device = [gpu.cupy.asarray(array) for array in arrays]
        results = []
        for call in (
            lambda: gpucodec.encode_batch(on_device, **target),
            lambda: gpucodec.decode_batch(files, device="cuda"),
        ):
            gpu.counts.clear()
            results.append(call())
            assert gpu.counts.launches.total() <= 60
            assert gpu.counts.waits <= 12
            assert len(gpu.counts.launches) <= 12
        assert results[0] == files
        assert all(map(same_bits, (array.get() for array in results[1]), gpucodec.decode_batch(files)))
