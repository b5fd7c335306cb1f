"""The dataset on what collections really hold: every kind of page, kept sources, clutter, and S3."""

from pathlib import Path

import numpy as np
import PIL
import pytest
import tifffile
from PIL import Image, ImageOps
from support.scenes import scene, write_streams
from support.servers import s3_server
from torch.utils.data import DataLoader

import gpucodec
from gpucodec._integrations.torch.devices import Device
from gpucodec.torch import Dataset, Loader


def shown(path):
    with Image.open(path) as image:
        return np.asarray(ImageOps.exif_transpose(image).convert("RGB"))


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder, photo = tmp_path_factory.mktemp("sources") / "things", Image.fromarray(scene(40, 56))
    folder.mkdir()
    exif = Image.Exif()
    exif[274] = 6
    photo.save(folder / "turned.jpg", exif=exif)
    photo.convert("L").save(folder / "gray.jpg")
    photo.convert("CMYK").save(folder / "cmyk.jpg", exif=exif, progressive=True)
    photo.save(folder / "stereo.mpo", save_all=True, append_images=[ImageOps.mirror(photo)])
    photo.quantize(9).save(folder / "palette.png")
    photo.save(folder / "lossy.webp", quality=30, exif=exif)
    tifffile.imwrite(folder / "rgbx.tif", scene(40, 56, 4), photometric="rgb", extrasamples=["unspecified"])
    # Pillow 11 cannot read the YCbCr that it writes, so it cannot say what a viewer shows.
    for mode in ("LAB",) if PIL.__version__.startswith("11.") else ("LAB", "YCbCr"):
        Image.frombytes(mode, photo.size, photo.tobytes()).save(folder / f"{mode}.tif")
    (folder / "shallow.pgm").write_bytes(b"P5 56 40 15\n" + (scene(40, 56, 0) // 16).tobytes())
    return folder


@pytest.mark.parametrize("shards", [None, "1MB"])
def test_every_kind_of_copy_and_every_kept_source_shows_what_a_viewer_shows(sources, tmp_path, shards):
    assert gpucodec.compress_collection(sources.parent, tmp_path, shards=shards, no_grow=True).ok
    dataset = Dataset(tmp_path, layout="NHWC")
    assert {"things/lossy.webp", "things/palette.png.gpc"} <= set(dataset.names)
    assert len(dataset) == len(list(sources.iterdir()))
    with gpucodec.open_collection(tmp_path) as files:
        for name in ("things/turned.jpg", "things/gray.jpg", "things/cmyk.jpg"):
            assert gpucodec.to_jpeg(files.read(f"{name}.gpc")) == (sources.parent / name).read_bytes()
    for _ in range(2):  # the second time, the dataset knows each file
        for name, (image, _) in zip(dataset.names, dataset.__getitems__(range(len(dataset))), strict=True):
            # We round YCbCr's conversion, as libtiff does, and Pillow cuts it off.
            expected, tolerance = shown(sources.parent / name.removesuffix(".gpc")), int("YCbCr" in name)
            np.testing.assert_allclose(image.int(), expected, 0, tolerance, err_msg=name)
    ((images, _),) = Loader(Dataset(tmp_path, bpp=3, resize=(20, 20), layout="NHWC"), 20)
    for name, image in zip(dataset.names, images, strict=True):
        expected = Image.fromarray(shown(sources.parent / name.removesuffix(".gpc"))).resize((20, 20))
        assert np.abs(image.int().numpy() - expected).mean() < 6, name


def test_a_source_beside_its_copy_is_no_second_sample(sources, tmp_path):
    write_streams(tmp_path, {"a.webp": (sources / "lossy.webp").read_bytes(), "b.png": b"damaged"})
    with pytest.warns(UserWarning, match=r"holds no \.gpc file"):
        dataset = Dataset(tmp_path, max_samples=100)
    for index, message in enumerate((r"^a\.webp: .* over the limit", r"^b\.png: .* damaged")):
        with pytest.raises(gpucodec.Error, match=message):
            dataset[index]
    assert Dataset(write_streams(tmp_path, {"a.webp.gpc": scene(8, 8)})).names == ["a.webp.gpc", "b.png"]


@pytest.mark.parametrize(
    ("clutter", "message"),
    [
        ("__MACOSX/cats/._a.gpc", "took __MACOSX for a class, so this dataset's labels were off"),
        (".ipynb_checkpoints/a.gpc", r"took \.ipynb_checkpoints for a class"),
        ("cats/._a.gpc", "length and list of labels were off"),
    ],
)
def test_hidden_files_are_neither_samples_nor_classes(tmp_path, clutter, message):
    root = write_streams(tmp_path / ".hidden root", dict.fromkeys(["cats/a.gpc", clutter], scene(8, 8)))
    with pytest.warns(UserWarning, match=message):
        dataset = Dataset(root)
    assert (dataset.classes, dataset.names, dataset.targets) == (["cats"], ["cats/a.gpc"], [0])


def test_a_huge_picture_is_refused_before_its_tensor_is_made(tmp_path, monkeypatch):
    dataset = Dataset(write_streams(tmp_path, {"a.gpc": scene(8, 8)}), max_samples=191)
    monkeypatch.setattr(Device, "empty", None)
    with pytest.raises(gpucodec.LimitError, match=r"^a\.gpc"):
        dataset[0]


@pytest.mark.slow
@pytest.mark.parametrize("workers", ["threads", "fork", "spawn", "none"])
def test_a_budget_takes_one_request_a_file_after_the_first_epoch(workers):
    with s3_server() as server:
        for n in range(12):
            picture = scene(64 + n, 80, seed=n)
            server.put(f"packed/{n}.gpc", gpucodec.encode(picture * np.uint16(257) if n % 2 else picture))
        dataset = Dataset(server.url("packed"), bpp=2, crop=32)
        options = {} if workers == "none" else {"num_workers": 2, "multiprocessing_context": workers}
        loader = (
            Loader(dataset, 3) if workers == "threads" else DataLoader(dataset, 3, shuffle=True, **options)
        )
        assert len(list(loader)) == 4
        before = len(server.requests)
        assert len(list(loader)) == 4
        assert len(server.requests) - before == 12


@pytest.mark.parametrize("shards", [None, pytest.param("1MB", marks=pytest.mark.slow)])
def test_every_kind_of_copy_takes_one_request_from_s3_once_it_is_known(sources, tmp_path, shards):
    assert gpucodec.compress_collection(sources.parent, tmp_path, shards=shards, no_grow=True).ok
    options = {"bpp": 3, "resize": (20, 20)}
    ((expected, _),) = Loader(Dataset(tmp_path, **options), 20)
    with s3_server() as server:
        for path in filter(Path.is_file, tmp_path.rglob("*")):
            server.put(f"packed/{path.relative_to(tmp_path).as_posix()}", path.read_bytes())
        loader = Loader(Dataset(server.url("packed"), **options), 20)
        for _ in range(2):
            before = len(server.requests)
            ((images, _),) = loader
            np.testing.assert_array_equal(images, expected)
        assert len(server.requests) - before == len(expected)
