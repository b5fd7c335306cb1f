"""Every back end, instruction set and thread count gives the same bytes and samples."""

import numpy as np
import pytest
from support.cases import SHAPES, TRANSFORMS, checkerboard, noise, photo, target_for
from support.tiers import slow_but

import gpucodec
from gpucodec._extension import extension


@pytest.fixture
def each_instruction_set():
    best = extension.instruction_set()

    def each():
        for name in extension.instruction_sets():
            extension.use_instruction_set(name)
            yield name

    yield each
    extension.use_instruction_set(best)


def results(array, transform, reads, **how):
    data = gpucodec.encode(array, **target_for(transform), **how)
    size = 40 + len(data) // 5
    cut = gpucodec.encode(array, transform=transform, size=size, **how)
    decoded = [gpucodec.decode(data, **how), *(gpucodec.decode(cut, **read, **how) for read in reads)]
    return [data, cut, *((samples.shape, samples.tobytes()) for samples in decoded)]


@pytest.mark.parametrize("transform", slow_but(TRANSFORMS, "cdf53", "cdf97", "dct8"))
def test_native_matches_numpy_on_awkward_arrays(transform, each_instruction_set):
    dtypes = ("uint8", "int16", "uint8", "uint16", "int8", "bool", "uint8")
    turn = TRANSFORMS.index(transform)
    arrays = [noise(shape, dtypes[(i + turn) % 7]) for i, shape in enumerate(SHAPES)]
    arrays += [photo(70, 101), photo(70, 101).transpose(2, 0, 1).copy(), photo(67, 75, 3, "uint16")]
    reads = [{}, {"reduce": 1}, {"reduce": 3}]
    for array in arrays:
        expected = results(array, transform, reads, backend="numpy")
        for name in each_instruction_set():
            assert results(array, transform, reads, backend="native") == expected, (name, array.shape)


@pytest.mark.parametrize("transform", ["cdf53", "dd137", "iupilw7"])
@pytest.mark.parametrize("cell", [1, 8, 16, 32])
def test_16_bit_arithmetic_does_not_overflow_on_cut_extremes(transform, cell, each_instruction_set):
    data = gpucodec.encode(checkerboard((132, 140, 3), cell=cell), transform=transform)
    for length in np.geomspace(40, len(data) // 3, 6).astype(int):
        expected = gpucodec.decode(data, max_bytes=length, backend="numpy")
        for _ in each_instruction_set():
            assert np.array_equal(gpucodec.decode(data, max_bytes=length), expected)


@pytest.mark.parametrize("transform", slow_but(["cdf53", "iupilw7", "cdf97", "dct16"], "cdf97"))
def test_native_matches_numpy_across_tiles(transform, each_instruction_set):
    image = photo(531, 1043) // 8 * 2
    reads = [{"reduce": 2}, {"region": np.s_[497:, 505:1031]}]
    expected = results(image, transform, reads, backend="numpy")
    for _ in each_instruction_set():
        assert results(image, transform, reads, backend="native") == expected


@pytest.mark.parametrize("transform", slow_but(TRANSFORMS, "cdf53", "iupilw5", "cdf97"))
@pytest.mark.parametrize("shape", [(1025, 3), (3, 1025), (2, 2050)])
def test_native_matches_numpy_when_a_task_holds_one_last_sample(transform, shape):
    array = noise(shape)
    assert results(array, transform, [{}], backend="native") == results(
        array, transform, [{}], backend="numpy"
    )


@pytest.mark.parametrize("transform", slow_but(TRANSFORMS, "cdf53", "dct8"))
def test_the_thread_count_changes_nothing(transform):
    reads = [{}, {"reduce": 1}]
    for array in (photo(700, 1100), photo(2000, 300, 0, "uint16").reshape(20, 100, 300)):
        expected = results(array, transform, reads, threads=1)
        assert results(array, transform, reads, threads=2) == expected
        assert results(array, transform, reads, threads=7) == expected


@pytest.mark.parametrize("size", [None, 6_500_001])
def test_threads_seal_a_long_payload_alike(size):
    array, options = noise((1500, 1500, 3), "uint8"), {"transform": "cdf53", "size": size}
    expected = gpucodec.encode(array, threads=1, **options)
    assert len(expected) > 6 << 20  # enough for three threads
    assert all(gpucodec.encode(array, threads=threads, **options) == expected for threads in (2, 7))


def test_every_prefix_decodes_alike(each_instruction_set):
    data = gpucodec.encode(photo(11, 19, 0))
    for length in range(gpucodec.info(data).header_size, len(data)):
        expected = gpucodec.decode(data, max_bytes=length, backend="numpy")
        for _ in each_instruction_set():
            assert np.array_equal(gpucodec.decode(data, max_bytes=length), expected), length
