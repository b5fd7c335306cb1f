import copy
import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
from PIL import Image, ImageOps
from support.scenes import scene, write_streams
from torch.utils.data import ConcatDataset, DataLoader, Subset

import gpucodec
from gpucodec._api.pages import Page, Pages
from gpucodec._collection.storage import LocalPlace
from gpucodec.torch import Dataset

PICTURES = {
    f"{kind}/{n}.gpc": scene(64, 80, seed=n + len(kind)) for kind in ("ant", "beetle") for n in range(3)
}


@pytest.fixture
def folder(tmp_path):
    return write_streams(tmp_path / "packed", PICTURES)


def only(tmp_path, value, **options):
    """The one sample of a dataset, channels last."""
    return Dataset(write_streams(tmp_path, {"a.gpc": value}), layout="NHWC", **options)[0][0].numpy()


@pytest.fixture
def reads(monkeypatch):
    """The length of every read of a local file."""
    lengths, read = [], LocalPlace.read

    def counted(place, *arguments):
        data = read(place, *arguments)
        lengths.append(len(data))
        return data

    monkeypatch.setattr(LocalPlace, "read", counted)
    return lengths


def test_labels_are_the_top_folders_in_sorted_order(tmp_path):
    names = ["a b/1.gpc", "a/deep/2.gpc", "a/1.gpc", "B/1.gpc", "loose.gpc"]
    write_streams(tmp_path, dict.fromkeys(names, scene(8, 8)))
    (tmp_path / "a" / "notes.txt").write_text("not a sample")
    with pytest.warns(UserWarning, match="1 files that are in no class folder, first loose.gpc"):
        dataset = Dataset(tmp_path)
    assert dataset.classes == ["B", "a", "a b"]
    assert dataset.class_to_idx == {"B": 0, "a": 1, "a b": 2}
    assert dataset.names == ["B/1.gpc", "a/1.gpc", "a/deep/2.gpc", "a b/1.gpc"]
    assert dataset.targets == [label for _, label in dataset] == [0, 1, 1, 2]
    assert dataset[-1][1] == dataset[torch.tensor(3)][1] == 2


def test_a_folder_without_classes_has_no_labels(folder):
    dataset = Dataset(folder / "ant")
    assert (dataset.classes, dataset.targets) == ([], [-1, -1, -1])


def test_shards_and_urls_give_the_samples_of_the_folder(tmp_path):
    for name, picture in PICTURES.items():
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(picture).save((tmp_path / "in" / name).with_suffix(".png"))
    for root, shards in ((tmp_path / "f", None), (tmp_path / "s", "30kB"), ("memory://dataset-test", "30kB")):
        assert gpucodec.compress_collection(tmp_path / "in", root, shards=shards, backend="native").ok
        dataset = Dataset(root)
        assert dataset.targets == [0, 0, 0, 1, 1, 1]
        for (image, _), picture in zip(dataset, PICTURES.values(), strict=True):
            np.testing.assert_array_equal(image, picture.transpose(2, 0, 1))
        dataset.set_budget(bpp=1)
        stream = (tmp_path / "f" / dataset.names[4]).read_bytes()
        np.testing.assert_array_equal(dataset[4][0], gpucodec.decode(stream, bpp=1, channel_axis=0))


@pytest.mark.parametrize(("budget", "length"), [({"bpp": 1.5}, 960), ({"max_bytes": 700}, 700)])
def test_a_budget_reads_only_its_bytes_and_in_one_read_once_the_header_is_known(
    folder, reads, budget, length
):
    dataset = Dataset(folder, reduce=1, **budget)
    expected = gpucodec.decode((folder / "ant/1.gpc").read_bytes(), reduce=1, channel_axis=0, **budget)
    np.testing.assert_array_equal(dataset[1][0], expected)
    assert sum(reads) == length
    reads.clear()
    np.testing.assert_array_equal(dataset[1][0], expected)
    assert reads == [length]


@pytest.mark.parametrize("budget", [{"bpp": 1e-9}, {"max_bytes": 3}])
def test_a_budget_below_the_header_warns_and_gives_a_flat_picture(folder, budget):
    dataset = Dataset(folder, **budget)
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="does not reach past the header"):
            image, _ = dataset[0]
        assert image.shape == (3, 64, 80)
        assert len(image.unique()) == 1


def test_random_crops_reach_every_place_and_follow_the_seed_of_torch(tmp_path):
    picture = np.arange(5 * 6, dtype=np.uint8).reshape(5, 6)
    dataset = Dataset(write_streams(tmp_path, {"a.gpc": picture}), crop=(3, 4), colour="gray")

    def corners():
        torch.manual_seed(1)
        crops = [dataset[0][0][0].numpy() for _ in range(80)]
        found = [divmod(int(crop[0, 0]), 6) for crop in crops]
        assert all(
            (crop == picture[y : y + 3, x : x + 4]).all() for crop, (y, x) in zip(crops, found, strict=True)
        )
        return found

    assert set(corners()) == {(y, x) for y in range(3) for x in range(3)}
    assert corners() == corners()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("reduce", [0, 2])
def test_a_crop_is_of_the_reduced_upright_picture(tmp_path, orientation, reduce):
    stream = gpucodec.encode(Page(scene(45, 71), orientation=orientation))
    stored = Image.fromarray(gpucodec.decode(stream, reduce=reduce))
    stored.getexif()[274] = orientation
    upright = np.asarray(ImageOps.exif_transpose(stored))
    top, left = (upright.shape[0] - 7) // 2, (upright.shape[1] - 9) // 2
    np.testing.assert_array_equal(only(tmp_path, stream, reduce=reduce), upright)
    np.testing.assert_array_equal(only(tmp_path, stream, reduce=reduce, upright=False), stored)
    centre = only(tmp_path, stream, reduce=reduce, crop=(7, 9), random_crop=False)
    np.testing.assert_array_equal(centre, upright[top : top + 7, left : left + 9])


def test_a_picture_smaller_than_the_crop_is_centred_on_zeros(tmp_path):
    picture = scene(4, 30)
    expected = np.pad(picture[:, 10:20], ((3, 3), (0, 0), (0, 0)))
    np.testing.assert_array_equal(only(tmp_path, picture, crop=10, random_crop=False), expected)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "RGB", "RGBA", "CMYK"])
@pytest.mark.parametrize(("colour", "target"), [("rgb", "RGB"), ("gray", "L")])
def test_colours_are_converted_as_pillow_converts_them(tmp_path, mode, colour, target):
    import gpucodec.pillow  # noqa: F401

    image = Image.frombytes(mode, (40, 30), np.random.default_rng(0).bytes(4800))
    image.save(file := io.BytesIO(), "GPC")
    expected = np.atleast_3d(image.convert(target))
    np.testing.assert_array_equal(only(tmp_path, file.getvalue(), colour=colour), expected)


@pytest.mark.parametrize(("white", "metadata"), [(65535, None), (4095, {"source.max": b"4095"})])
def test_16_bits_are_scaled_by_their_white_at_any_budget(tmp_path, reads, white, metadata):
    picture = scene(64, 64)
    stream = gpucodec.encode(np.rint(picture * (white / 255)).astype(np.uint16), metadata=metadata)
    np.testing.assert_array_equal(only(tmp_path, stream), picture)
    reads.clear()
    assert np.abs(only(tmp_path, stream, bpp=2).astype(int) - picture).mean() < 3
    assert sum(reads) < 1024 + 32


@pytest.mark.parametrize("dtype", ["bool", "int16", "uint16", "uint32", "uint64", "float16", "float64"])
def test_stored_keeps_channels_dtype_and_slices(tmp_path, dtype):
    volume = (np.arange(2 * 8 * 9 * 6).reshape(2, 8, 9, 6) % 7).astype(dtype)
    image = only(tmp_path, Page(volume, -1, orientation=3), colour="stored", crop=(10, 9))
    assert image.dtype == dtype
    np.testing.assert_array_equal(image, np.pad(volume[:, ::-1, ::-1], ((0, 0), (1, 1), (0, 0), (0, 0))))


def test_a_file_of_many_pages_gives_its_first(tmp_path):
    pages = Pages(tuple(Page(scene(20 + n, 20, seed=n)) for n in range(40)))
    np.testing.assert_array_equal(only(tmp_path, pages, bpp=99), scene(20, 20))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((8, 8), "float32"), "a.gpc: float32 .* colour='stored'"),
        (np.ones((20, 20, 13), "uint8"), "a.gpc: .*'other'.* colour='stored'"),
        (np.ones((5, 20, 20), "uint8"), r"a.gpc: .*\(5, 20, 20\).* colour='stored'"),
        (np.ones(8, "uint8"), "a.gpc: .* is not a picture"),
        (np.ones((0, 8), "uint8"), "a.gpc: .* is not a picture"),
    ],
)
def test_what_is_no_colour_picture_is_refused_by_name(tmp_path, array, message):
    with pytest.raises(gpucodec.ArgumentError, match=message):
        only(tmp_path, array)


def test_max_samples_reaches_the_decoder(tmp_path):
    with pytest.raises(gpucodec.LimitError, match=r"a\.gpc"):
        only(tmp_path, scene(8, 8), max_samples=100)


DAMAGE = {
    "flipped": (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], gpucodec.ChecksumError),
    "cut": (lambda data: data[:-1], gpucodec.TruncatedError),
    "empty": (lambda data: b"", gpucodec.TruncatedError),
    "grown": (lambda data: data + b"\0", gpucodec.FormatError),
    "foreign": (lambda data: b"\x89PNG" + data, gpucodec.FormatError),
}


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.parametrize("max_bytes", [None, 4200])
def test_a_damaged_file_raises_with_its_name_or_is_skipped(folder, kind, max_bytes):
    harm, error = DAMAGE[kind]
    (folder / "ant/2.gpc").write_bytes(harm((folder / "ant/2.gpc").read_bytes()))
    with pytest.raises(error, match=r"^ant/2\.gpc: (?!item)"):
        Dataset(folder, max_bytes=max_bytes)[2]
    dataset = Dataset(folder, max_bytes=max_bytes, errors="skip")
    with pytest.warns(RuntimeWarning, match="skipped ant/2.gpc"):
        batches = [labels.tolist() for _, labels in DataLoader(Subset(dataset, range(6)), 3)]
    assert batches == [[0, 0], [1, 1, 1]]
    with pytest.warns(RuntimeWarning, match="skipped ant/2.gpc"):
        assert torch.equal(ConcatDataset([dataset])[2][0], dataset[3][0])


def test_a_file_that_goes_or_shrinks_after_the_listing_is_named(folder):
    dataset = Dataset(folder)
    (folder / "ant/0.gpc").unlink()
    (folder / "ant/1.gpc").write_bytes((folder / "ant/1.gpc").read_bytes()[:500])
    with pytest.raises(FileNotFoundError, match=r"^ant/0\.gpc"):
        dataset[0]
    with pytest.raises(gpucodec.TruncatedError, match=r"^ant/1\.gpc: .* 500 of"):
        dataset[1]


@pytest.mark.parametrize("method", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_persistent_workers_follow_a_change_of_budget(folder, method):
    if method not in torch.multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {method}")
    dataset = copy.deepcopy(Dataset(folder, bpp=0.5))
    assert dataset[0][1] == 0  # the parent has decoded before it forks
    workers = 2 if method == "fork" else 1
    loader = DataLoader(
        dataset, 3, num_workers=workers, persistent_workers=True, multiprocessing_context=method
    )
    streams = [(folder / name).read_bytes() for name in dataset.names]
    for epoch, budget in enumerate(({"bpp": 0.5}, {"max_bytes": 2000}, {})):
        if epoch:
            dataset.set_budget(**budget)
        expected = gpucodec.decode_batch(streams, channel_axis=0, **budget)
        np.testing.assert_array_equal(torch.cat([images for images, _ in loader]), expected)


def test_assigning_a_budget_is_not_silently_ignored(folder):
    dataset = Dataset(folder, max_bytes=500)
    with pytest.raises(AttributeError):
        dataset.max_bytes = 900
    assert dataset.max_bytes == 500


def test_a_pickled_dataset_has_a_budget_of_its_own(folder):
    dataset = Dataset(folder)
    other = pickle.loads(pickle.dumps(dataset))
    other.set_budget(bpp=0.5)
    assert (dataset.bpp, other.bpp, other.max_bytes) == (None, 0.5, None)
    np.testing.assert_array_equal(dataset[0][0], PICTURES["ant/0.gpc"].transpose(2, 0, 1))
    assert not torch.equal(other[0][0], dataset[0][0])


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.slow
def test_loading_on_the_cpu_never_touches_cuda_even_in_a_forked_worker(folder):
    script = """
import sys, torch
from gpucodec.torch import Dataset, Loader

def untouched(image):
    assert not {"cupy", "gpucodec._backends.cuda"} & set(sys.modules) and not torch.cuda.is_initialized()
    return image

dataset = Dataset(sys.argv[1], crop=32, bpp=1, transform=untouched)
running = iter(Loader(dataset, 1))
next(running)  # its threads are alive at the fork
print(len(list(torch.utils.data.DataLoader(dataset, 2, num_workers=2, multiprocessing_context="fork"))))
"""
    done = subprocess.run(
        [sys.executable, "-P", "-c", script, folder], capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stdout) == (0, "3\n"), done.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"bpp": 0},
        {"bpp": 1, "max_bytes": 100},
        {"max_bytes": 0},
        {"reduce": -1},
        {"crop": 0},
        {"crop": (1, 2, 3)},
        {"crop": 22.4},
        {"random_crop": "no"},
        {"colour": "RGB"},
        {"layout": "CHW"},
        {"transform": "cdf53"},
        {"errors": "ignore"},
    ],
    ids=str,
)
def test_a_wrong_option_is_named(folder, options):
    with pytest.raises(gpucodec.ArgumentError, match=next(iter(options))):
        Dataset(folder, **options)


def test_a_folder_with_no_streams_is_refused(tmp_path):
    with pytest.raises(gpucodec.ArgumentError, match=r"holds no \.gpc file"):
        Dataset(tmp_path)
    with pytest.raises(gpucodec.ArgumentError, match="missing"):
        Dataset(tmp_path / "missing")
