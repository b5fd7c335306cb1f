"""The GPU paths give what the CPU's do: on the emulator, and on a real device where there is one."""

import numpy as np
import pytest
import torch
import zarr
from support import emulator
from support.emulated_libraries import emulated_libraries
from support.golden_zarr import create
from support.scenes import scene, write_streams

import gpucodec
from gpucodec._api.pages import Page, Pages
from gpucodec.torch import Dataset, Loader


@pytest.fixture
def emulation():
    if reason := emulator.missing():
        pytest.skip(reason)
    with emulated_libraries(devices=2) as gpu_and_log:
        yield gpu_and_log


@pytest.fixture(params=[pytest.param(kind, marks=getattr(pytest.mark, kind)) for kind in ("emulated", "gpu")])
def cupy(request):
    if request.param == "gpu":
        if not torch.cuda.is_available():
            pytest.skip("PyTorch finds no GPU")
        yield pytest.importorskip("cupy")
    else:
        gpu, _ = request.getfixturevalue("emulation")
        yield gpu.cupy
        assert gpu.counts.launches, "the work was done on the host"


@pytest.fixture
def mixed(tmp_path):
    flipped = bytearray(gpucodec.encode(scene(20, 20)))
    flipped[40] ^= 1
    pictures = [
        scene(70, 90),
        scene(40, 50, 0),
        Page(scene(66, 48, 4), orientation=6),
        scene(9, 60).astype(np.uint16) * 257,
        b"junk",
        b"",
        Pages((Page(scene(48, 48, 4), colour="cmyk"), Page(scene(8, 8)))),
        bytes(flipped),
        gpucodec.encode(scene(64, 64), bpp=2),
    ]
    return write_streams(tmp_path, {f"{n}/a.gpc": picture for n, picture in enumerate(pictures)})


@pytest.mark.filterwarnings("ignore:skipped")
@pytest.mark.parametrize("options", [{"layout": "NHWC"}, {"max_bytes": 1500, "reduce": 1}], ids=str)
def test_batches_on_the_gpu_are_those_of_the_cpu(cupy, mixed, options):
    dataset = Dataset(mixed, crop=(16, 20), errors="skip", **options)
    expected, found = (list(Loader(dataset, 2, device=device)) for device in ("cpu", "cuda"))
    assert [labels.tolist() for _, labels in found] == [[0, 1], [2, 3], [6], [8]]
    for (images, _), (same, _) in zip(found, expected, strict=True):
        assert torch.equal(images.cpu(), same)


def test_damage_that_the_gpu_s_decode_finds_is_named(cupy, mixed):
    with pytest.raises(gpucodec.ChecksumError, match=r"^7/a\.gpc: the stream's payload"):
        list(Loader(Dataset(mixed, crop=8), 2, device="cuda", rank=0, world_size=7))


@pytest.mark.emulated
def test_a_batch_is_made_on_a_side_stream_of_its_device_and_finished_before_it_is_handed_over(
    emulation, tmp_path
):
    gpu, log = emulation
    dataset = Dataset(write_streams(tmp_path, {f"{n}.gpc": scene(32, 32, seed=n) for n in range(6)}))
    launches = []
    for size in (1, 6):
        log.clear()
        gpu.counts.clear()
        list(Loader(dataset, size, device=torch.device("cuda", 1), prefetch=1))
        launches.append(sum(gpu.counts.launches.values()))
    side = log[0][1]
    assert log == [("import", side)] * 6 + [("synchronize", side)] + [("record", "default")] * 2
    assert gpu.counts.devices == {side.device_index} == {1}
    assert launches[1] < launches[0], "a batch's samples share their launches"


@pytest.mark.emulated
def test_a_device_that_is_not_there_is_refused_at_once(emulation, mixed):
    with pytest.raises(gpucodec.BackendError, match="no cuda:2"):
        Loader(Dataset(mixed), device="cuda:2")


@pytest.mark.parametrize(
    ("samples", "options", "layout"),
    [
        (scene(40, 50), {}, {"chunks": (32, 32, 3)}),
        (scene(40, 50, 0).astype("int16"), {"bpp": 3}, {"chunks": (32, 32), "shards": (64, 64)}),
        (
            scene(40, 50, 1) / np.float32(7),
            {"max_error": 0.01},
            {"chunks": (32, 32, 1), "fill_value": np.nan},
        ),
    ],
    ids=["lossless", "sharded", "bounded"],
)
@pytest.mark.filterwarnings("ignore:Creating a zarr.buffer.gpu")  # for its own shard index
def test_zarr_s_gpu_buffers_stay_on_the_gpu_and_hold_the_same_bytes(cupy, tmp_path, samples, options, layout):
    expected = create(tmp_path / "host", samples, options, **layout)[...]
    with zarr.config.enable_gpu():
        found = create(tmp_path / "gpu", cupy.asarray(samples), options, **layout)[...]
    assert isinstance(found, cupy.ndarray)
    np.testing.assert_array_equal(found.get(), expected)
    host, gpu = (
        [path.read_bytes() for path in sorted((tmp_path / name / "c").rglob("*")) if path.is_file()]
        for name in ("host", "gpu")
    )
    assert host
    assert host == gpu


@pytest.mark.emulated
def test_reading_a_zarr_array_runs_the_kernels_and_fetches_no_samples(emulation, tmp_path):
    gpu, _ = emulation
    samples = scene(64, 64)
    create(tmp_path, samples, {"bpp": 1, "channel_axis": -1}, chunks=samples.shape)
    with zarr.config.enable_gpu():
        zarr.open_array(tmp_path)[...]
    assert gpu.counts.launches
    assert gpu.counts.downloaded < samples.nbytes / 4
