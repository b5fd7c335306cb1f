import runpy
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from support.scenes import scene, write_streams

import gpucodec
from gpucodec._integrations.torch import devices
from gpucodec.torch import Dataset, Loader

COUNT = 11


@pytest.fixture
def folder(tmp_path):
    """Each picture is a class of its own, so that a label tells which it is."""
    return write_streams(tmp_path, {f"{n:02}/a.gpc": scene(40, 48, seed=n) for n in range(COUNT)})


def labels_of(loader):
    return [labels.tolist() for _, labels in loader]


def loader_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("gpucodec")]


@pytest.mark.parametrize(("layout", "axes"), [("NCHW", (0, 3, 1, 2)), ("NHWC", (0, 1, 2, 3))])
def test_batches_hold_the_pictures_in_order(folder, layout, axes):
    loader = Loader(Dataset(folder, layout=layout), 4)
    images, labels = zip(*loader, strict=True)
    assert [len(batch) for batch in images] == [4, 4, 3]
    assert len(loader) == 3
    assert all(batch.is_contiguous() and batch.dtype == torch.uint8 for batch in images)
    assert torch.equal(torch.cat(labels), torch.arange(COUNT))
    expected = np.stack([scene(40, 48, seed=n) for n in range(COUNT)]).transpose(axes)
    np.testing.assert_array_equal(torch.cat(images), expected)


def test_order_and_crops_depend_on_seed_and_epoch_alone(folder):
    dataset = Dataset(folder, crop=16)

    def epoch(loader):
        images, labels = map(torch.cat, zip(*loader, strict=True))
        return labels.tolist(), images[labels.argsort()].tolist()

    loader = Loader(dataset, 4, shuffle=True, seed=5, threads=3)
    first, second = epoch(loader), epoch(loader)
    assert sorted(first[0]) == list(range(COUNT))
    other_seed = epoch(Loader(dataset, 4, shuffle=True, seed=6))
    assert all(first[part] != other[part] for other in (second, other_seed) for part in (0, 1))
    resumed = Loader(dataset, 3, shuffle=True, seed=5, threads=1, prefetch=1)
    resumed.set_epoch(1)
    assert epoch(resumed) == second


@pytest.mark.parametrize("world_size", [2, 3, 4, 13, 30])
@pytest.mark.parametrize("drop_last", [False, True])
@pytest.mark.parametrize("even", [False, True])
def test_ranks_share_an_epoch(folder, world_size, drop_last, even):
    dataset = Dataset(folder, reduce=3)
    options = {"shuffle": True, "drop_last": drop_last, "even": even, "world_size": world_size}
    loaders = [Loader(dataset, 2, rank=rank, **options) for rank in range(world_size)]
    shares = [labels_of(loader) for loader in loaders]
    assert [len(share) for share in shares] == [len(loader) for loader in loaders]
    taken = [label for share in shares for batch in share for label in batch]
    if even:
        assert len({tuple(map(len, share)) for share in shares}) == 1
    if drop_last:
        assert len(set(taken)) == len(taken) > COUNT - 2 * world_size
        assert all(len(batch) == 2 for share in shares for batch in share)
    else:
        assert set(taken) == set(range(COUNT))
        assert len(taken) < COUNT + world_size if even else len(taken) == COUNT


def test_the_rank_comes_from_torch_distributed(folder):
    from torch.testing._internal.distributed.fake_pg import FakeStore

    torch.distributed.init_process_group("fake", rank=1, world_size=3, store=FakeStore())
    try:
        assert labels_of(Loader(Dataset(folder), 4)) == [[1, 4, 7, 10]]
    finally:
        torch.distributed.destroy_process_group()


def test_a_batch_s_memory_is_used_again_only_when_nothing_shows_it(tmp_path, monkeypatch):
    monkeypatch.setattr(devices, "_LEAST_REUSED", 1)
    pictures = {f"{n:02}.gpc": np.full((8, 8), n, np.uint8) for n in range(40)}
    kept, addresses = {}, set()
    for n, (images, _) in enumerate(Loader(Dataset(write_streams(tmp_path, pictures)), threads=2)):
        addresses.add(images.data_ptr())
        if n % 5 == 0:
            kept[n] = (images[0, 1:], images.numpy()[0], np.from_dlpack(images))[n % 3]
    assert all((part == n).all() for n, part in kept.items())
    assert len(addresses) < 20


def test_a_new_budget_starts_with_the_next_epoch(folder):
    dataset = Dataset(folder, bpp=1)
    loader = Loader(dataset, 1, prefetch=1)
    stream = (folder / dataset.names[-1]).read_bytes()
    for images, _ in loader:
        dataset.set_budget(max_bytes=900)
        last = images[0]
    np.testing.assert_array_equal(last, gpucodec.decode(stream, bpp=1, channel_axis=0))
    np.testing.assert_array_equal(
        list(loader)[-1][0][0], gpucodec.decode(stream, max_bytes=900, channel_axis=0)
    )


def test_the_loader_works_ahead_but_only_so_far_and_stops_when_abandoned(folder):
    seen = threading.Semaphore(0)

    def count(image):
        seen.release()
        return image

    loader = Loader(Dataset(folder, transform=count), 2, prefetch=2)
    epoch = iter(loader)
    next(epoch)
    assert all(seen.acquire(timeout=30) for _ in range(6))
    assert loader_threads()
    del epoch
    assert not loader_threads()
    assert not seen.acquire(blocking=False)
    assert len(labels_of(loader)) == 6


@pytest.mark.skipif(not torch.backends.openmp.is_available(), reason="PyTorch has no OpenMP here")
def test_only_the_loader_s_own_threads_give_up_pytorch_s_parallelism(folder, request):
    request.addfinalizer(partial(torch.set_num_threads, torch.get_num_threads()))
    torch.set_num_threads(2)
    dataset = Dataset(folder, transform=lambda image: torch.tensor(torch.get_num_threads()))
    assert next(iter(Loader(dataset, COUNT)))[0].tolist() == [1] * COUNT
    with ThreadPoolExecutor() as later:
        assert torch.get_num_threads() == later.submit(torch.get_num_threads).result() == 2


def test_an_error_comes_in_its_batch_s_turn_and_ends_the_threads(folder):
    (folder / "05/a.gpc").write_bytes(b"junk")
    epoch = iter(Loader(Dataset(folder), 2))
    assert [next(epoch)[1].tolist() for _ in range(2)] == [[0, 1], [2, 3]]
    with pytest.raises(gpucodec.FormatError, match=r"^05/a\.gpc: not a \.gpc stream"):
        next(epoch)
    assert not loader_threads()


@pytest.mark.filterwarnings("ignore:skipped")
def test_skipping_shortens_batches_but_keeps_ranks_in_step(folder):
    for n in (0, 2, 3):
        (folder / f"{n:02}/a.gpc").write_bytes(b"junk")
    dataset = Dataset(folder, errors="skip")
    assert labels_of(Loader(dataset, 2))[:2] == [[1], [4, 5]]
    ranks = [labels_of(Loader(dataset, 2, rank=rank, world_size=2)) for rank in (0, 1)]
    assert ranks == [[[1], [4, 6], [8, 10]], [[1], [5, 7], [9]]]


@pytest.mark.filterwarnings("ignore:skipped")
def test_skipping_everything_is_an_error(tmp_path):
    dataset = Dataset(write_streams(tmp_path, {"a.gpc": b"junk", "b.gpc": b""}), errors="skip")
    for read in (lambda: dataset[0], lambda: list(Loader(dataset))):
        with pytest.raises(gpucodec.FormatError, match="none of the dataset's 2 files"):
            read()


def test_mixed_pictures_need_a_crop_or_a_transform(tmp_path):
    deep = scene(9, 50).astype(np.uint16) * 257
    write_streams(tmp_path, {"a.gpc": scene(30, 40), "b.gpc": scene(50, 20, 0), "c.gpc": deep})
    with pytest.raises(gpucodec.ArgumentError, match=r"a\.gpc \(\(3, 30, 40\).* b\.gpc .* a crop"):
        list(Loader(Dataset(tmp_path), 3))
    assert next(iter(Loader(Dataset(tmp_path, crop=24), 3)))[0].shape == (3, 3, 24, 24)

    def resize(image):
        return torch.nn.functional.interpolate(image[None].float(), (8, 8))[0]

    assert next(iter(Loader(Dataset(tmp_path, transform=resize), 3)))[0].shape == (3, 3, 8, 8)
    with pytest.raises(gpucodec.ArgumentError, match="transform must return a tensor"):
        list(Loader(Dataset(tmp_path, transform=np.asarray), 3))


def test_16_bit_samples_make_a_batch(tmp_path):
    deep = scene(9, 50, 0).astype(np.uint16) * 257
    dataset = Dataset(write_streams(tmp_path, {"a.gpc": deep, "b.gpc": deep}), colour="stored")
    np.testing.assert_array_equal(next(iter(Loader(dataset, 2)))[0].numpy(), [[deep], [deep]], strict=True)


@pytest.mark.parametrize(
    "options",
    [
        {"batch_size": 0},
        {"seed": -1},
        {"shuffle": "yes"},
        {"device": "gpu"},
        {"threads": 0},
        {"prefetch": 0},
        {"rank": 1},
        {"rank": 2, "world_size": 2},
    ],
    ids=str,
)
def test_a_wrong_option_is_named(folder, options):
    with pytest.raises(gpucodec.ArgumentError, match=next(iter(options))):
        Loader(Dataset(folder), **options)


def test_a_subclass_s_own_samples_are_never_bypassed(folder):
    class Numbered(Dataset):
        def __getitem__(self, index):
            return super().__getitem__(index)[0], 100 + index

    assert labels_of(torch.utils.data.DataLoader(Numbered(folder), 2))[0] == [100, 101]
    with pytest.raises(gpucodec.ArgumentError, match="its own __getitem__"):
        Loader(Numbered(folder))


def test_another_kind_of_dataset_is_sent_to_the_dataloader():
    with pytest.raises(gpucodec.ArgumentError, match="DataLoader"):
        Loader([1, 2])


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_a_gpu_that_is_not_there_is_refused_at_once(folder):
    with pytest.raises(gpucodec.BackendError, match="finds none"):
        Loader(Dataset(folder), device="cuda")


@pytest.mark.slow
def test_the_example_learns(capsys, request):
    request.addfinalizer(partial(torch.set_num_threads, torch.get_num_threads()))
    torch.set_num_threads(1)  # OpenMP crawls when other tests share the cores
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "train.py"))
    assert example["main"](["--device", "cpu"]) > 0.9
    assert "epoch 4" in capsys.readouterr().out
