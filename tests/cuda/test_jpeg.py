"""JPEG pages on a GPU give the CPU's samples. test_modules.py checks the kernels' barrier."""

import numpy as np
import pytest
from support.forge import with_payload
from support.jpeg_pages import KINDS, blocks_for, file_of, frame_of, random_file

import gpucodec
from gpucodec._format import varint
from gpucodec._pages.jpeg import JpegPage


def assert_as_on_the_cpu(cupy, files, **options):
    expected = gpucodec.decode_batch(files, **options)
    on_device = map(cupy.asnumpy, gpucodec.decode_batch(files, device="cuda", **options))
    for results in (on_device, gpucodec.decode_batch(files, backend="cuda", **options)):
        for samples, wanted in zip(results, expected, strict=True):
            np.testing.assert_array_equal(samples, wanted, strict=True)


def two_pages(height, width):
    """Python reads the header of such a file, and the extension that of a file of one page."""
    frames = frame_of("4:2:0", height, width), frame_of("cmyk", width, height)
    return file_of([(JpegPage.for_frame(frame, 1), blocks_for(frame)) for frame in frames])


def test_every_sampling_and_colour_space(cupy):
    assert_as_on_the_cpu(cupy, [random_file(kind, 9 + n, 25 - 2 * n) for n, kind in enumerate(KINDS)])


@pytest.mark.slow
@pytest.mark.parametrize("reduce", range(6))
def test_regions_of_reduced_and_cut_pictures(cupy, reduce):
    files = [random_file(kind, 70, 150, seed=reduce) for kind in KINDS]
    regions = [np.s_[3 * n : 70 - n, 7 * n + 1 : 150 - n] for n in range(len(files))]
    budgets = [len(data) * (n + 3) // 12 for n, data in enumerate(files)]
    assert_as_on_the_cpu(cupy, files, reduce=reduce, region=regions, max_bytes=budgets, channel_axis=0)


@pytest.mark.slow
def test_a_region_across_tiles_and_a_resized_one(cupy):
    files = [random_file("4:2:0", 530, 530, "context"), random_file("gray", 300, 400)]
    assert_as_on_the_cpu(cupy, files, region=np.s_[250:520, 256:513])
    assert_as_on_the_cpu(cupy, files, region=np.s_[100:290, 30:390], resize=(40, 50))


def test_the_pages_of_a_file_with_several(cupy):
    data = two_pages(19, 27)
    assert_as_on_the_cpu(cupy, [data, data], index=[0, 1], region=np.s_[2:, 3:])


def test_a_damaged_file_fails_alone_and_leaves_its_out_as_it_was(cupy):
    sound = two_pages(8, 8)
    files, out = [with_payload(sound, lambda _: b"\4\x80"), sound], np.full((2, 8, 8, 3), 7, np.uint8)
    error, samples = gpucodec.decode_batch(files, backend="cuda", index=0, out=out, errors="return")
    assert "reserved bit" in str(error)
    assert (out[0] == 7).all()
    np.testing.assert_array_equal(samples, gpucodec.decode(sound, index=0))


@pytest.mark.slow
@pytest.mark.parametrize("planes", [9, 17, 34])
def test_huge_random_ac_coefficients(cupy, planes):
    piece = varint.pack(4 * 6000 + 5) + bytes([planes]) + np.random.default_rng(planes).bytes(6000)
    assert_as_on_the_cpu(cupy, [with_payload(random_file("4:4:4", 16, 40), lambda _: piece)])


@pytest.mark.emulated
@pytest.mark.parametrize("make", [two_pages, lambda *size: random_file("4:2:0", *size)])
def test_launches_do_not_grow_with_the_batch(emulate, make):
    files, launches = [make(9 + n, 16 - n) for n in range(6)], []
    with emulate() as gpu:
        for count in (1, 6):
            gpu.counts.clear()
            gpucodec.decode_batch(files[:count], device="cuda", **({"index": 0} if make is two_pages else {}))
            launches.append(dict(gpu.counts.launches))
    assert launches[0] == launches[1]
    assert launches[0]["jpeg_inverse_dct"] == launches[0]["jpeg_pixels"] == 1
