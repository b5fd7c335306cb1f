"""Groups, launches, traffic, memory and interruptions, which the emulator can count and provoke."""

import cProfile
import pstats
import threading

import imagecodecs
import numpy as np
import pytest
from support import cases, wide_arrays

import gpucodec
from gpucodec import _backends
from gpucodec._backends.base import EncodeJob
from gpucodec._backends.cuda import pinned, pipeline
from gpucodec._format.geometry import Layer, plan_for
from gpucodec._format.transforms import TRANSFORMS

emulated, slow = pytest.mark.emulated, pytest.mark.slow
IMAGES = [cases.photo(20 + seed, 50, seed=seed) for seed in range(12)]
FILES = gpucodec.encode_batch(IMAGES)


@pytest.fixture
def small_groups(monkeypatch):
    monkeypatch.setattr(pipeline, "_LEAST_GROUP_BYTES", 1)
    monkeypatch.setattr(pipeline, "_LEAST_JOBS_FOR_A_THREAD", 0)


def assert_round_trip(**options):
    assert gpucodec.encode_batch(IMAGES, backend="cuda", **options) == FILES
    assert gpucodec.encode_batch(IMAGES, backend="cuda", bpp=2) == gpucodec.encode_batch(IMAGES, bpp=2)
    assert all(map(np.array_equal, gpucodec.decode_batch(FILES, backend="cuda", **options), IMAGES))


@pytest.mark.usefixtures("small_groups")
def test_groups_keep_every_item_in_its_place(cupy):
    assert_round_trip(threads=3)


@slow
def test_threads_share_a_batch_and_a_large_image(cupy):
    for images in ([cases.photo(120, 190 + n, seed=n) for n in range(12)], [cases.photo(400, 500)[::-1]]):
        files = gpucodec.encode_batch(images, backend="cuda", threads=3)
        assert files == gpucodec.encode_batch(images)
        assert all(map(np.array_equal, gpucodec.decode_batch(files, backend="cuda", threads=3), images))


@emulated
@pytest.mark.parametrize("least", [1, 1 << 40], ids=["cut into groups", "in one group"])
@pytest.mark.parametrize("options", [{}, pytest.param({"bpp": 2, "transform": "dct8"}, marks=slow)], ids=str)
def test_launches_and_waits_do_not_grow_with_the_batch(emulate, monkeypatch, least, options):
    monkeypatch.setattr(pipeline, "_LEAST_GROUP_BYTES", least)
    counted = []
    with emulate() as gpu:
        for count in (6, 24):
            images = gpu.cupy.asarray(np.stack([IMAGES[0]] * count))
            gpu.counts.clear()
            gpucodec.decode_batch(
                gpucodec.encode_batch(images, threads=1, **options), device="cuda", threads=1
            )
            counted.append((gpu.counts.launches, gpu.counts.waits))
    assert counted[0] == counted[1]
    assert counted[0][0]["to_maps"] == (3 if least == 1 else 1)
    assert counted[0][1] <= 10


@emulated
def test_mixed_sizes_and_regions_share_their_launches(emulate):
    with emulate() as gpu:
        gpucodec.decode(FILES[0], device="cuda")
        alone = gpu.counts.launches.total()
        gpucodec.decode_batch(FILES, device="cuda", region=[np.s_[n:, n:] for n in range(len(FILES))])
        assert gpu.counts.launches.total() == 2 * alone


@emulated
def test_python_does_nothing_for_each_item(emulate):
    """Counts the calls of the package's Python functions."""
    calls = []
    with emulate() as gpu:
        for count in (1, 2, 12):
            images = gpu.cupy.asarray(np.stack([IMAGES[0]] * count))
            regions = [np.s_[n : n + 8, n : n + 30] for n in range(count)]
            out = gpu.cupy.empty((count, 9, 9, 3), "uint8")
            with cProfile.Profile() as profile:
                gpucodec.encode_batch(images, bpp=2)
                gpucodec.decode_batch(FILES[:count], region=regions, resize=(9, 9), out=out)
            counts = pstats.Stats(profile).stats.items()
            calls.append(
                sum(row[0] for (file, *_), row in counts if "/gpucodec/" in file and "pinned" not in file)
            )
    assert calls[1] == calls[2] > 0


@emulated
@pytest.mark.usefixtures("small_groups")
def test_the_device_has_work_queued_while_the_host_codes(emulate, monkeypatch):
    steps, busy = pipeline._steps, []

    def watched(*arguments):
        yield from steps(*arguments)
        busy.append(bool(gpu.machine.queue(0).pending))

    monkeypatch.setattr(pipeline, "_steps", watched)
    with emulate() as gpu:
        assert gpucodec.encode_batch(IMAGES, backend="cuda") == FILES
        gpucodec.decode_batch(FILES, device="cuda")
    assert busy == [True, True, False] * 2


@emulated
def test_a_batch_larger_than_the_device_is_split_beforehand(emulate):
    with emulate(memory=2_000_000) as gpu:
        assert_round_trip()
        assert gpu.counts.refused == 0
        assert gpu.counts.peak_memory < 500_000


@emulated
@pytest.mark.parametrize(
    ("limit", "size"),
    [("available", 100_000), pytest.param("available", 200_000, marks=slow), ("pinnable", 60_000)],
)
def test_a_batch_is_split_after_memory_runs_out(emulate, limit, size):
    with emulate() as gpu:
        setattr(gpu.machine, limit, size)
        assert_round_trip()
        assert gpu.counts.refused > 0


@emulated
def test_an_image_that_cannot_fit_says_so_and_leaves_the_device_usable(emulate):
    with emulate() as gpu:
        gpu.machine.available = 10_000
        with pytest.raises(gpucodec.BackendError, match=r"more than is free.*backend='native'"):
            gpucodec.encode_batch(IMAGES, backend="cuda")
        with pytest.raises(gpucodec.BackendError, match="more than is free"):
            gpucodec.decode(FILES[0], backend="cuda")
        gpu.machine.available = gpu.machine.memory
        assert gpucodec.encode(IMAGES[0], backend="cuda") == FILES[0]


@emulated
def test_pinned_memory_is_used_again_and_bounded(emulate, monkeypatch):
    monkeypatch.setattr(pinned, "MOST_KEPT", 100_000)
    with emulate() as gpu:
        kept = []
        for count in (1, 1, 2, 4, 12, 1):
            gpucodec.decode_batch(FILES[:count], backend="cuda")
            kept.append(gpu.machine.used[None])
        assert 0 < kept[0] == kept[1]
        assert max(kept) <= 100_000 < gpu.counts.peak_pinned


def test_tables_that_outgrow_their_first_buffer_arrive_whole(cupy):
    """A small window of noise needs far more bytes of maps than it has samples."""
    data, region = gpucodec.encode(cases.noise((130, 130, 3), "uint16")), np.s_[62:66, 62:66]
    found = gpucodec.decode_batch([data, FILES[0], data], region=[region, None, region], device="cuda")
    for array, expected in zip(found, [gpucodec.decode(data, region=region), IMAGES[0]] * 2, strict=False):
        np.testing.assert_array_equal(array.get(), expected)


@emulated
@pytest.mark.usefixtures("small_groups")
@pytest.mark.parametrize(("call", "items"), [(gpucodec.encode_batch, IMAGES), (gpucodec.decode_batch, FILES)])
def test_ctrl_c_at_any_allocation_leaves_no_thread_no_queued_work_and_no_memory(emulate, call, items):
    threads = threading.active_count()
    with emulate() as gpu:
        for left in map(iter, map(range, range(0, 12, 2))):

            def interrupting(size, left=left):
                if next(left, None) is None:
                    raise KeyboardInterrupt
                return gpu.cupy.cuda.MemoryPointer(gpu.cupy.cuda.Memory(size), 0)

            with gpu.cupy.cuda.using_allocator(interrupting), pytest.raises(KeyboardInterrupt):
                call(items[:6], backend="cuda", threads=2)
            assert threading.active_count() == threads
            assert not gpu.machine.queue(0).pending
            assert gpu.machine.used[0] == 0
        assert gpucodec.encode(IMAGES[0], backend="cuda") == FILES[0]


@slow
@emulated
def test_planes_that_were_wrongly_left_out_are_fetched_after_all(emulate):
    images, sizes = IMAGES[:3], [1000, 1 << 30, 600]
    with emulate(edit=lambda source: source.replace("= record.allowance", "= record.allowance / 100")) as gpu:
        found = gpucodec.encode_batch(images, backend="cuda", size=sizes)
        assert gpu.counts.launches["to_maps"] == 2
    assert found == gpucodec.encode_batch(images, size=sizes)


@slow
@emulated
@pytest.mark.parametrize("transform", ["cdf53", "cdf97"])
@pytest.mark.parametrize(
    "image", [cases.photo(90, 130), cases.noise((70, 70), "uint16")], ids=["photo", "noise"]
)
def test_a_lower_budget_fetches_fewer_planes_and_never_too_few(emulate, transform, image):
    """A wrong price would change no byte. It would only waste the bus, or a second run."""
    whole = len(gpucodec.encode(image, size=1 << 30, transform=transform))
    with emulate() as gpu:
        fetched = []
        for size in np.geomspace(whole / 16, whole * 1.3, 9).astype(int).tolist():
            gpu.counts.clear()
            gpucodec.encode(image, size=size, transform=transform, backend="cuda")
            fetched.append(gpu.counts.downloaded)
            assert gpu.counts.launches["to_maps"] == 1
    assert fetched == sorted(fetched)
    assert fetched[0] < 0.6 * fetched[-1]


@slow
@emulated
def test_a_budget_that_the_first_rank_uses_up_fetches_nothing_of_the_next(emulate):
    samples = cases.noise((1, 1, 64, 64))
    first, second = (
        (plan_for(Layer(1, 1, 64, 64, "uint8", 0, 255, 128, TRANSFORMS["cdf53"], 3, False, 0, rank)), samples)
        for rank in (0, 1)
    )
    with emulate() as gpu, (device := _backends.select("cuda")).active():
        fetched = []
        for layers in ([first], [second, first]):
            gpu.counts.clear()
            device.encode([EncodeJob(layers, "raw", 2000)], 1)
            fetched.append(gpu.counts.downloaded)
    assert fetched[0] < fetched[1] <= fetched[0] + 256  # the second layer's records, and none of its words


@slow
@emulated
@pytest.mark.parametrize("source", ["synthetic", "kodak"])
def test_traffic_stays_within_its_bounds(emulate, request, source):
    if source == "kodak":
        image = imagecodecs.imread(min((request.getfixturevalue("shared_images") / "kodak").glob("*.png")))
    else:
        image = cases.photo(256, 384)
    with emulate(build="plain" if source == "kodak" else "watched") as gpu:
        array, counts = gpu.cupy.asarray(image), gpu.counts
        for bpp, bound in ((None, 1.25), (1, 0.5)):
            counts.clear()
            data = gpucodec.encode(array, bpp=bpp)
            assert len(data) < counts.uploaded + counts.downloaded <= bound * image.nbytes
            assert counts.launches["to_maps"] == 1
            if bpp is None and source == "synthetic":
                assert 10 < (counts.read.total() + counts.written.total()) / image.size <= 16
            counts.clear()
            gpucodec.decode(data, device="cuda")
            assert len(data) < counts.uploaded + counts.downloaded <= bound * image.nbytes


@slow
@emulated
@pytest.mark.parametrize("options", [{"max_error": 0.05}, {"psnr": 40}], ids=str)
def test_floats_make_no_trip_through_the_host(emulate, options):
    array = wide_arrays.field((256, 256))
    with emulate() as gpu:
        on_device = gpu.cupy.asarray(array)
        gpu.counts.clear()
        data = gpucodec.encode(on_device, **options)
        assert gpu.counts.downloaded < array.size  # under a byte for each sample: maps and a probe
        gpu.counts.clear()
        gpucodec.decode(data, device="cuda")
        assert gpu.counts.uploaded + gpu.counts.downloaded < array.size
