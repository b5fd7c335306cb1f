"""The emulator refuses what a GPU would get wrong in silence, so that the other tests can fail."""

import numpy as np
import pytest
from support.emulator import Violation

from gpucodec._backends.cuda import modules

pytestmark = pytest.mark.emulated


def test_a_launch_with_wrong_arguments_is_refused(emulate):
    with emulate() as gpu:
        module = gpu.cupy.RawModule(code=modules.all_modules()["maps"].source, options=modules.OPTIONS)
        kernel, address, one = module.get_function("from_maps"), np.uint64(256), np.int32(1)
        for blocks, arguments in [
            (1, (address, address, 1)),
            (1, (address, address)),
            (0, (address, address, one)),
        ]:
            with pytest.raises(Violation):
                kernel((blocks,), (256,), arguments)


def test_work_stays_on_its_stream_until_it_is_waited_for(emulate):
    with emulate() as gpu:
        array, stream = gpu.cupy.zeros(1), gpu.cupy.cuda.Stream(non_blocking=True)
        assert array.tolist() == [0]
        with stream:
            array[...] = 1
        assert array.tolist() == [0]
        gpu.counts.clear()
        stream.synchronize()
        assert (gpu.counts.waits, gpu.counts.spinning_waits) == (1, 1)
        assert array.tolist() == [1]


def test_memory_from_the_pool_holds_no_old_result(emulate):
    with emulate() as gpu:
        address = (old := gpu.cupy.ones(64, "uint8")).data.ptr
        del old
        new = gpu.cupy.empty(64, "uint8")
        assert new.data.ptr == address
        assert 1 not in new.get()


def test_a_pinned_buffer_that_is_reused_too_soon_spoils_its_copy(emulate):
    with emulate() as gpu:
        runtime, array = gpu.cupy.cuda.runtime, gpu.cupy.empty(8, "uint8")
        pinned = np.frombuffer(gpu.cupy.cuda.alloc_pinned_memory(8), np.uint8, 8)
        pinned[:] = 1
        runtime.memcpyAsync(array.data.ptr, pinned.ctypes.data, 8, runtime.memcpyHostToDevice, 0)
        pinned[:] = 2
        assert array.tolist() == [2] * 8


def test_cupys_own_way_of_changing_device_opens_the_first_and_fails_if_that_is_taken(emulate):
    with emulate(devices=3) as gpu:
        with gpu.cupy.cuda.Device(2):
            assert gpu.counts.contexts == {2}
        assert gpu.counts.contexts == {0, 2}
    with emulate(devices=3, exclusive=[0]) as gpu, pytest.raises(RuntimeError, match="Unavailable"):
        gpu.cupy.zeros(1)
