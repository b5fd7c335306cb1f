"""A process opens only the devices that it uses, and its waits sleep. The emulated driver counts both."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import cases

import gpucodec
from gpucodec import _backends

pytestmark = pytest.mark.emulated
IMAGE = cases.photo(45, 70)
DATA = gpucodec.encode(IMAGE)


def on_a_new_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.mark.parametrize("image", [IMAGE, IMAGE.astype("float32")], ids=["uint8", "float32"])
def test_work_on_one_device_opens_no_other_even_to_check_it(emulate, image):
    data = gpucodec.encode(image)
    with emulate(devices=4, exclusive=[0], checked=image is not IMAGE) as gpu:
        array = gpucodec.decode(data, device="cuda:2")
        assert on_a_new_thread(lambda: gpucodec.encode(array)) == data
        assert on_a_new_thread(lambda: gpucodec.encode_batch([array, array], threads=2)) == [data] * 2
        on_a_new_thread(lambda: gpucodec.decode(data, out=array))
        assert gpu.counts.contexts == gpu.counts.devices == {2}
        np.testing.assert_array_equal(array.get(), image)


@pytest.mark.parametrize("before", [0, 1])
def test_a_thread_that_had_a_device_gets_it_back(emulate, before):
    with emulate(devices=3) as gpu:
        gpu.cupy.cuda.Device(before).use()
        assert gpucodec.decode(DATA, device="cuda:2").device.id == 2
        assert gpucodec.decode(DATA, device="cuda").device.id == before


def test_a_device_that_another_process_has_taken_is_named(emulate):
    with emulate(devices=2, exclusive=[1]) as gpu:
        with pytest.raises(gpucodec.BackendError, match=r"cuda:1.*busy or unavailable"):
            gpucodec.decode(DATA, device="cuda:1")
        assert gpu.counts.contexts == set()


def test_a_worker_opens_its_own_device_and_never_a_neighbours(emulate):
    with emulate(devices=8, checked=False) as gpu:
        assert _backends.choose_for_files("auto", own_device=True) == ("cuda", None)
        assert gpu.counts.contexts == {0}
    with emulate(devices=8, exclusive=[0], checked=False) as gpu:
        name, reason = _backends.choose_for_files("auto", own_device=True)
        assert (name, "cuda:0" in reason) == ("native", True)
        with pytest.raises(gpucodec.BackendError, match="cuda:0"):
            _backends.choose_for_files("cuda", own_device=True)
        assert gpu.counts.contexts == set()


def test_work_on_files_opens_each_device_when_its_turn_comes_and_passes_over_those_that_are_taken(emulate):
    with emulate(devices=4, exclusive=[0, 2], checked=False) as gpu:
        assert _backends.choose_for_files("auto") == ("cuda", None)
        assert (gpu.counts.contexts, _backends.device_count()) == ({1}, 3)
        for turn in range(2):
            with _backends.on_device(turn):
                assert gpucodec.encode(IMAGE, backend="cuda") == DATA
        assert (gpu.counts.contexts, _backends.device_count()) == ({1, 3}, 2)


@pytest.mark.parametrize("options", [{}, {"bpp": 2}], ids=str)
def test_every_wait_sleeps_and_a_call_has_few(emulate, options):
    with emulate() as gpu:
        files = gpucodec.encode_batch([IMAGE] * 4, backend="cuda", **options)
        assert gpu.counts.waits == 2
        gpucodec.decode_batch(files, device="cuda")
        assert (gpu.counts.waits, gpu.counts.spinning_waits) == (3, 0)


def test_a_call_on_a_side_stream_leaves_the_default_stream_alone(emulate):
    with emulate() as gpu:
        side = gpu.cupy.cuda.Stream(non_blocking=True)
        gpucodec.encode(gpucodec.decode(DATA, device="cuda", stream=side), stream=side)
        assert {*gpu.counts.events, *gpu.counts.stream_waits, *gpu.counts.streams} == {side.ptr}
