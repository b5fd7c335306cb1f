"""The kernels give the CPU's bytes and samples."""

from itertools import cycle

import numpy as np
import pytest
from support import cases
from support.forge import stored_payload

import gpucodec
from gpucodec import _backends
from gpucodec._api.options import ENTROPY_MODES
from gpucodec._backends.base import DecodeJob, EncodeJob
from gpucodec._coders.base import Part
from gpucodec._format.geometry import Layer, default_levels, plan_for
from gpucodec._format.transforms import TRANSFORMS

slow = pytest.mark.slow
each_transform = pytest.mark.parametrize("transform", cases.TRANSFORMS)
quick_for_each_family = pytest.mark.parametrize(
    "transform",
    [
        pytest.param(name, marks=[slow] * (name not in ("cdf53", "cdf97", "dct8")))
        for name in cases.TRANSFORMS
    ],
)


def assert_same_samples(files, **options):
    expected = gpucodec.decode_batch(files, **options)
    for n, found in enumerate(gpucodec.decode_batch(files, device="cuda", **options)):
        np.testing.assert_array_equal(found.get(), expected[n], f"item {n}, {options}", strict=True)


def assert_same_both_ways(cupy, arrays, **options):
    files = gpucodec.encode_batch(arrays, **options)
    found = gpucodec.encode_batch([cupy.asarray(array) for array in arrays], **options)
    assert [(a.shape, a.dtype) for a, x, y in zip(arrays, found, files, strict=True) if x != y] == []
    assert_same_samples(files)
    return files


@slow
@each_transform
def test_every_shape_and_dtype_gives_the_same_bytes_and_samples(cupy, transform):
    arrays = [cases.noise(shape, dtype) for shape in cases.SHAPES for dtype in cases.DTYPES]
    assert_same_both_ways(cupy, arrays, **cases.target_for(transform))


@slow
@each_transform
def test_an_image_alone_stays_within_its_own_buffers_in_any_order(cupy_in_each_order, transform):
    """In a batch, an overrun would land in a neighbour's part of one allocation, unseen by a sanitiser."""
    for shape, dtype in zip(cases.SHAPES, cycle(cases.DTYPES)):
        assert_same_both_ways(cupy_in_each_order, [cases.noise(shape, dtype)], **cases.target_for(transform))


@slow
@each_transform
def test_extreme_samples_do_not_overflow(cupy, transform):
    arrays = [cases.checkerboard((67, 70, 3), dtype, cell) for dtype in ("uint8", "int16") for cell in (1, 8)]
    arrays += [np.full((40, 70), value, "uint16") for value in (0, 32768, 65535)]
    files = assert_same_both_ways(cupy, arrays, **cases.target_for(transform))
    assert_same_samples(files, max_bytes=[max(40, len(data) // 9) for data in files])


@slow
@each_transform
def test_tiles_join_at_every_remainder(cupy, transform):
    """The last tile may be shorter than a halo, or hold only the odd sample out."""
    arrays = [cases.noise((32 + rest, 64 + rest)) for rest in range(-1, 10)]
    assert_same_both_ways(cupy, arrays, **cases.target_for(transform))


@slow
@each_transform
def test_a_deep_pyramid_of_many_chunks_is_the_same(cupy, transform):
    assert_same_both_ways(cupy, [cases.photo(135, 523)], **cases.target_for(transform))


@quick_for_each_family
def test_every_cut_decodes_alike(cupy, transform):
    data = gpucodec.encode(cases.photo(41, 70), **cases.target_for(transform))
    cuts = np.geomspace(gpucodec.info(data).header_size, len(data), 16).round().astype(int).tolist()
    assert_same_samples([data] * len(cuts), max_bytes=cuts)


@slow
@each_transform
@pytest.mark.parametrize("shape", [(99, 141, 4), (1, 301), (97, 2)])
def test_regions_and_reductions_are_the_same(cupy, transform, shape):
    data = gpucodec.encode(cases.noise(shape, "uint16"), **cases.target_for(transform))
    rng = np.random.default_rng(1)
    regions = [np.s_[:, :], np.s_[-1:, -1:], np.s_[:1, :1]]
    regions += [
        tuple(slice(*sorted(rng.choice(n + 1, 2, False).tolist())) for n in shape[:2]) for _ in range(2)
    ]
    for reduce in range(7):
        assert_same_samples([data] * len(regions), region=regions, reduce=reduce)


@slow
@pytest.mark.parametrize("transform", ["cdf53", "iupilw5", "cdf97", "dct8"])
@pytest.mark.parametrize("entropy", ENTROPY_MODES)
def test_every_budget_gives_the_same_bytes(cupy_in_each_order, transform, entropy):
    arrays = [cases.photo(50, 77)] * 5 + [cases.noise((40, 41), "int16")] * 3
    sizes = [40, 150, 700, 3000, 9000, 60, 1500, 3300]
    assert_same_both_ways(cupy_in_each_order, arrays, size=sizes, transform=transform, entropy=entropy)


@slow
@each_transform
def test_the_widest_layers_are_the_same(cupy, transform):
    described = TRANSFORMS[transform]
    limit = (1 << (22 if described.reversible else 20)) - 1
    signs = np.where(cases.checkerboard((1, 3, 37, 70), "bool"), 1, -1).astype(np.int32)
    host, device = _backends.select("auto"), _backends.select("cuda")
    for levels in {default_levels(described, 37, 70), 0 if described.steps else described.max_levels}:
        plan = plan_for(Layer(1, 3, 37, 70, "int32", -limit, limit, 0, described, levels, True))
        for samples in (signs * np.int32(limit), cases.noise(signs.shape, "int32") % limit):
            jobs = [EncodeJob([(plan, samples)], "raw", None)]
            (expected,) = host.encode(jobs, 1)
            source = stored_payload(
                memoryview(expected.seal(b"", b"")), expected.length, plan.substreams, "raw"
            )
            outputs = np.zeros((2, *samples.shape), np.int32)
            for backend, out in zip((host, device), outputs, strict=True):
                with backend.active():
                    assert backend.encode(jobs, 1)[0].seal(b"", b"") == source.sealed
                    backend.decode([DecodeJob(source, [Part(plan.whole, 0)], [out])], 1)
            np.testing.assert_array_equal(*outputs)
