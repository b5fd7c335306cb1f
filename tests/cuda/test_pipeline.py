"""Launches, traffic, memory and interruptions, which the emulator can count and provoke."""

import threading

import imagecodecs
import numpy as np
import pytest
from support import cases, wide_arrays

import gpucodec
from gpucodec import _backends
from gpucodec._backends.cuda import budget, pipeline, staging

emulated = pytest.mark.emulated
IMAGES = [cases.photo(40 + seed, 70, seed=seed) for seed in range(12)]
STREAMS = gpucodec.encode_batch(IMAGES)


@pytest.fixture
def small_groups(monkeypatch):
    monkeypatch.setattr(pipeline, "_LEAST_GROUP_BYTES", 1)
    monkeypatch.setattr(staging, "_BYTES_FOR_A_THREAD", 1)


def assert_round_trip(**options):
    assert gpucodec.encode_batch(IMAGES, backend="cuda", **options) == STREAMS
    assert gpucodec.encode_batch(IMAGES, backend="cuda", bpp=2) == gpucodec.encode_batch(IMAGES, bpp=2)
    assert all(map(np.array_equal, gpucodec.decode_batch(STREAMS, backend="cuda", **options), IMAGES))


@pytest.mark.usefixtures("small_groups")
@pytest.mark.parametrize("threads", [1, 3])
def test_groups_on_two_streams_keep_every_item_in_its_place(cupy, threads):
    assert_round_trip(threads=threads)


@emulated
@pytest.mark.parametrize("least", [1, 1 << 40], ids=["cut into groups", "in one group"])
@pytest.mark.parametrize("options", [{}, {"bpp": 2}, {"bpp": 2, "transform": "dct8"}], ids=str)
def test_launches_do_not_grow_with_the_batch(emulate, monkeypatch, least, options):
    monkeypatch.setattr(pipeline, "_LEAST_GROUP_BYTES", least)
    launches = []
    with emulate() as gpu:
        for count in (4, 40):
            gpu.counts.clear()
            streams = gpucodec.encode_batch(gpu.cupy.asarray(np.stack([IMAGES[0]] * count)), **options)
            gpucodec.decode_batch(streams, device="cuda")
            launches.append(gpu.counts.launches)
        assert len(gpu.counts.streams) == (2 if least == 1 else 1)
    assert launches[0] == launches[1]


@emulated
def test_mixed_sizes_and_regions_share_their_launches(emulate):
    with emulate() as gpu:
        gpucodec.decode(STREAMS[0], device="cuda")
        alone = gpu.counts.launches.total()
        gpucodec.decode_batch(STREAMS, device="cuda", region=[np.s_[n:, n:] for n in range(len(STREAMS))])
        assert gpu.counts.launches.total() == 2 * alone


@emulated
@pytest.mark.usefixtures("small_groups")
def test_the_host_codes_one_group_while_the_device_has_another(emulate, monkeypatch):
    coder, coding, overlapped = _backends.host_coder(), threading.Event(), threading.Event()
    honest = coder.encode_maps

    def held_up(*arguments):
        coding.set()
        assert overlapped.wait(20)
        return honest(*arguments)

    with emulate() as gpu:
        allocate = gpu.machine.allocate

        def noting(size, device):
            if gpu.counts.launches["to_maps"] == 3 and coding.wait(20):
                overlapped.set()
            return allocate(size, device)

        monkeypatch.setattr(coder, "encode_maps", held_up)
        monkeypatch.setattr(gpu.machine, "allocate", noting)
        assert gpucodec.encode_batch(IMAGES, backend="cuda", threads=2) == STREAMS


@emulated
def test_a_batch_larger_than_the_device_is_split_beforehand(emulate):
    with emulate(memory=1_200_000) as gpu:
        assert_round_trip()
        assert gpu.counts.refused == 0
        assert gpu.counts.peak_memory < 400_000


@emulated
@pytest.mark.parametrize(("limit", "size"), [("free", 200_000), ("free", 500_000), ("pinnable", 100_000)])
def test_a_batch_is_split_after_memory_runs_out(emulate, limit, size):
    with emulate() as gpu:
        setattr(gpu.machine, limit, size)
        assert_round_trip()
        assert gpu.counts.refused > 0


@emulated
def test_an_image_that_cannot_fit_says_so_and_leaves_the_device_usable(emulate):
    with emulate() as gpu:
        gpu.machine.free = 10_000
        with pytest.raises(gpucodec.BackendError, match=r"more than is free.*backend='native'"):
            gpucodec.encode_batch(IMAGES, backend="cuda")
        with pytest.raises(gpucodec.BackendError, match="more than is free"):
            gpucodec.decode(STREAMS[0], backend="cuda")
        gpu.machine.free = gpu.machine.memory
        assert_round_trip()


@emulated
@pytest.mark.usefixtures("small_groups")
@pytest.mark.parametrize("direction", ["encode", "decode"])
def test_ctrl_c_at_any_allocation_leaves_no_thread_no_queued_work_and_no_memory(
    emulate, monkeypatch, direction
):
    call, items = (
        (gpucodec.encode_batch, IMAGES) if direction == "encode" else (gpucodec.decode_batch, STREAMS)
    )
    threads = threading.active_count()
    with emulate() as gpu:
        allocate = gpu.machine.allocate
        for left in map(iter, map(range, range(0, 24, 2))):

            def interrupting(size, device, left=left):
                if next(left, None) is None:
                    raise KeyboardInterrupt
                return allocate(size, device)

            monkeypatch.setattr(gpu.machine, "allocate", interrupting)
            with pytest.raises(KeyboardInterrupt):
                call(items, backend="cuda", threads=2)
            assert threading.active_count() == threads
            assert not any(queue.pending for queue in gpu.machine.queues.values())
            assert not any(block.device is not None for block in gpu.machine.blocks.values())
        monkeypatch.setattr(gpu.machine, "allocate", allocate)
        assert_round_trip()


@emulated
def test_planes_that_were_wrongly_left_out_are_fetched_after_all(emulate, monkeypatch):
    monkeypatch.setitem(budget._LEAST_SHARE, "raw", 100)
    sizes = [2000, 1 << 30, 900]
    with emulate() as gpu:
        found = gpucodec.encode_batch(IMAGES[:3], backend="cuda", size=sizes)
        assert gpu.counts.launches["to_maps"] == 2
    assert found == gpucodec.encode_batch(IMAGES[:3], size=sizes)


@pytest.mark.parametrize("transform", ["cdf53", "cdf97"])
def test_the_device_prices_a_stream_closely(cupy_in_each_order, monkeypatch, transform):
    """A wrong price would change no byte. It would only waste the bus, or a second run."""
    prices, honest = [], budget.floors
    monkeypatch.setattr(
        budget, "floors", lambda costs, *rest: prices.append(costs.sum()) or honest(costs, *rest)
    )
    arrays = [cases.photo(90, 130), cases.noise((70, 70), "uint16"), cases.photo(1, 3000, 0)]
    streams = gpucodec.encode_batch(
        list(map(cupy_in_each_order.asarray, arrays)), size=1 << 30, transform=transform
    )
    # The sets larger than 8x8, which the price leaves out, are many more of a single row's.
    for price, data, least in zip(prices, streams, (0.92, 0.92, 0.75), strict=True):
        assert least < price / 32 / len(data) < 1.02


def test_later_ranks_get_what_the_earlier_ones_leave():
    costs = np.zeros((3, 64), np.uint64)
    costs[:, :8] = 32 * 1000
    assert budget.floors(costs, [0, 1, 2], "raw", 1 << 30) == [0, 0, 0]
    assert budget.floors(costs, [0, 1, 2], "raw", 10_500) == [0, 5, 64]
    assert budget.floors(costs, [1, 1, 0], "raw", 10_500) == [6, 6, 0]


@emulated
@pytest.mark.parametrize("source", ["synthetic", "kodak"])
def test_traffic_stays_within_its_bounds(emulate, request, source):
    if source == "kodak":
        image = imagecodecs.imread(min((request.getfixturevalue("shared_images") / "kodak").glob("*.png")))
    else:
        image = cases.photo(256, 384)
    with emulate(build="counting") as gpu:
        array, counts = gpu.cupy.asarray(image), gpu.counts
        for bpp, bound in ((None, 1.25), (1, 0.5)):
            counts.clear()
            data = gpucodec.encode(array, bpp=bpp)
            assert len(data) < counts.uploaded + counts.downloaded <= bound * image.nbytes
            assert counts.launches["to_maps"] == 1
            if bpp is None:
                assert 10 < (counts.read.total() + counts.written.total()) / image.size <= 16
            counts.clear()
            gpucodec.decode(data, device="cuda")
            assert len(data) < counts.uploaded + counts.downloaded <= bound * image.nbytes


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
