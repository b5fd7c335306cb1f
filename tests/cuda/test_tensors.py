"""PyTorch's tensors and streams, with PyTorch's own DLPack code on the emulated driver."""

import numpy as np
import pytest
from support import cases, emulator

import gpucodec

torch = pytest.importorskip("torch")
IMAGE = cases.photo(45, 70)
DATA = gpucodec.encode(IMAGE)


@pytest.fixture
def gpu():
    from support.emulated_libraries import emulated_libraries

    if reason := emulator.missing():
        pytest.skip(reason)
    with emulated_libraries(devices=3, exclusive=[0]) as (emulation, _):
        yield emulation


def assert_read_and_written(device, **options):
    tensor = torch.from_numpy(IMAGE).to(device)
    assert gpucodec.encode(tensor, **options) == DATA
    out = torch.empty((3, 45, 70), dtype=torch.uint8, device=device)
    assert gpucodec.decode(DATA, out=out, channel_axis=0, **options) is out
    np.testing.assert_array_equal(out.cpu().permute(1, 2, 0), IMAGE)


@pytest.mark.emulated
def test_a_tensor_need_not_be_on_pytorchs_current_device(gpu):
    assert_read_and_written("cuda:1")
    assert (torch.cuda.current_device(), gpu.counts.contexts) == (0, {1})


@pytest.mark.emulated
@pytest.mark.parametrize("how", ["current", "named"])
def test_the_per_thread_default_stream_waits_for_a_tensors_own(gpu, how):
    cupy = gpu.cupy
    cupy.cuda.Device(1).use()
    source, side = cupy.asarray(IMAGE), torch.cuda.Stream("cuda:1")
    with torch.cuda.stream(side):
        tensor = torch.zeros(IMAGE.shape, dtype=torch.uint8, device="cuda:1")
        cupy.cuda.Stream.null.synchronize()
        with cupy.cuda.Stream.from_external(side):
            cupy.from_dlpack(tensor)[...] = source
        if how == "named":
            assert gpucodec.encode(tensor, stream=2) == DATA
        else:
            with cupy.cuda.Stream.ptds:
                assert gpucodec.encode(tensor) == DATA
    assert 2 in gpu.counts.streams


@pytest.mark.emulated
def test_a_list_of_tensors_shares_its_launches(gpu):
    tensor = torch.from_numpy(IMAGE).to("cuda:2")
    assert gpucodec.encode_batch([tensor] * 3) == [DATA] * 3
    assert gpu.counts.launches["to_maps"] == 1


@pytest.mark.gpu
def test_tensors_work_on_every_real_device_and_on_a_side_stream():
    if not torch.cuda.is_available():
        pytest.skip("needs a GPU, and PyTorch with CUDA")
    for index in range(torch.cuda.device_count()):
        assert_read_and_written(f"cuda:{index}")
    with torch.cuda.stream(side := torch.cuda.Stream()):
        assert_read_and_written("cuda", stream=side)
