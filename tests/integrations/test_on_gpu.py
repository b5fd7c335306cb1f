"""The GPU paths give what the CPU's do: on the emulator, and on a real device where there is one."""

import io

import numpy as np
import pytest
import torch
import zarr
from PIL import Image
from support import emulator
from support.emulated_libraries import emulated_libraries
from support.golden_zarr import create
from support.scenes import scene, write_streams
from support.training_sets import write_training_sets
from torch.utils.data import Subset

import gpucodec
from gpucodec._api.pages import Page, Pages
from gpucodec.torch import Dataset, Field, Loader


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
@pytest.mark.parametrize(
    "options",
    [
        {"layout": "NHWC"},
        {"max_bytes": 1500, "reduce": 1},
        {"scale": (0.08, 1), "flip": True, "normalize": (0.4, 0.3), "dtype": torch.bfloat16},
        {"resize": 12, "transform": torch.neg},
    ],
    ids="-".join,
)
def test_batches_on_the_gpu_are_those_of_the_cpu(cupy, mixed, options):
    dataset = Dataset(mixed, crop=(16, 20), errors="skip", **options)
    expected, found = (list(Loader(dataset, 2, device=device)) for device in ("cpu", "cuda"))
    assert [labels.tolist() for _, labels in found] == [[0, 1], [2, 3], [6], [8]]
    for (images, _), (same, _) in zip(found, expected, strict=True):
        assert torch.equal(images.cpu(), same)


def test_damage_that_the_gpu_s_decode_finds_is_named(cupy, mixed):
    with pytest.raises(gpucodec.ChecksumError, match=r"^7/a\.gpc: the stream's payload"):
        list(Loader(Dataset(mixed, crop=8), 2, device="cuda", rank=0, world_size=7))


def test_fields_on_the_gpu_are_those_of_the_cpu(cupy, tmp_path):
    write_training_sets(tmp_path / "in")
    assert gpucodec.compress_collection(
        tmp_path / "in", tmp_path / "out", copy_others=True, backend="native"
    ).ok
    fields = {
        "image": "voc/JPEGImages/*.jpg",
        "mask": Field("voc/SegmentationClass/*.png", labels=True),
        "depth": Field("scenes/frame-*.depth.png", labels=True),
        "pose": "scenes/frame-*.pose.txt",
    }
    dataset = Subset(
        Dataset(tmp_path / "out", fields=fields, labels=int, resize=20, crop=23, flip=True), [3, 1]
    )
    (expected,), (found,) = (Loader(dataset, 2, device=device) for device in ("cpu", "cuda"))
    assert found.pop("pose") == expected["pose"]
    for name, tensor in found.items():
        assert tensor.is_cuda
        np.testing.assert_array_equal(tensor.cpu().numpy(), expected[name].numpy(), strict=True)


@pytest.mark.emulated
@pytest.mark.parametrize(
    "options",
    [{"crop": 16, "scale": (0.08, 1), "normalize": (0.5, 0.2)}, {"crop": 40}],
    ids=["resized", "padded"],
)
def test_an_epoch_keeps_to_its_device_and_streams_with_the_same_launches_for_any_batch(tmp_path, options):
    if reason := emulator.missing():
        pytest.skip(reason)
    # A batch in which nothing is turned, flipped or resized takes one launch fewer.
    pictures = {f"{n}.gpc": Page(scene(33 + n, 47 - n, seed=n), orientation=8 - n % 7) for n in range(8)}
    dataset, launches = Dataset(write_streams(tmp_path, pictures), flip=True, **options), []
    with emulated_libraries(devices=2, exclusive=[0]) as (gpu, log):
        for size in (2, 8):
            log.clear()
            before = gpu.counts.launches.total()
            batches = list(Loader(dataset, size, device=torch.device("cuda", 1)))
            launches.append((gpu.counts.launches.total() - before) / len(batches))
            assert {tensor.device for batch in batches for tensor in batch} == {torch.device("cuda", 1)}
            assert log == [("record", "default")] * 2 * len(batches)
        assert 0 not in gpu.counts.events + gpu.counts.stream_waits
        assert (gpu.counts.contexts, gpu.counts.spinning_waits) == ({1}, 0)
    assert launches[0] == launches[1] > 0


@pytest.mark.emulated
@pytest.mark.parametrize("own_stream", [False, True], ids=["default stream", "a stream of its own"])
def test_an_epoch_records_no_event_on_the_caller_s_stream_and_makes_nothing_wait(
    emulation, tmp_path, own_stream
):
    gpu, log = emulation
    for n in range(4):
        Image.fromarray(scene(40, 48 + n, seed=n)).save(jpeg := io.BytesIO(), "JPEG")
        mask = Image.fromarray(scene(40, 48 + n, seed=n)).quantize(5)
        files = {
            f"{n}.jpg.gpc": gpucodec.from_jpeg(jpeg.getvalue()) if n else scene(40, 48) * np.uint16(257),
            f"{n}.png.gpc": gpucodec.encode(mask, transform="palette"),
        }
        write_streams(tmp_path, files)
    options = {"crop": 16, "scale": (0.08, 1), "flip": True, "normalize": (0.5, 0.2), "labels": int}
    dataset = Dataset(tmp_path, fields={"image": "*.jpg", "mask": Field("*.png", labels=True)}, **options)
    caller = torch.cuda.Stream() if own_stream else torch.cuda.default_stream()
    with torch.cuda.stream(caller):
        batches = list(Loader(dataset, 2, device="cuda"))
    assert gpu.counts.launches
    assert {0, caller.cuda_stream}.isdisjoint([*gpu.counts.events, *gpu.counts.streams])
    assert not gpu.counts.stream_waits
    assert log == [("record", caller if own_stream else "default")] * 6  # record_stream, for the allocator
    for found, expected in zip(batches, Loader(dataset, 2), strict=True):
        assert all(torch.equal(found[name].cpu(), expected[name]) for name in expected)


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
