"""Samples of several files: images with their masks, depth maps and annotations."""

import json
import shutil
from itertools import product

import numpy as np
import pytest
import torch
from PIL import Image
from support.scenes import scene, write_streams
from torch.utils.data import DataLoader, Subset

import gpucodec
import gpucodec.pillow
from gpucodec._api.pages import Page
from gpucodec.torch import Dataset, Field, Loader

KEYS = ["a", "b.1", "deep/c"]
FIELDS = {
    "image": "images/*.png",
    "mask": Field("masks/*.png", labels=True),
    "depth": Field("depth/*.png", labels=True),
    "notes": "text/*.json",
}
PAIR = {"image": "*.jpg", "mask": Field("*.png", labels=True)}


def classes(seed):
    return scene(40, 48, 0, seed) // 24


def depth(seed):
    return scene(40, 48, 0, seed).astype(np.uint16) * 200


def stored_as(upright, orientation):
    """The page that shows `upright` once its orientation is applied."""
    array = upright[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
    return Page(array.swapaxes(0, 1) if orientation > 4 else array, orientation=orientation)


@pytest.fixture(scope="module")
def collections(tmp_path_factory):
    root = tmp_path_factory.mktemp("fields")
    for seed, key in enumerate(KEYS):
        mask = Image.fromarray(classes(seed))
        alike = 1 if seed else 2  # in the first mask, pairs of entries have one colour
        mask.putpalette([value for entry in range(12) for value in (entry // alike * 20, 0, 90)])
        pictures = {"images": Image.fromarray(scene(40, 48, 3, seed)), "masks": mask}
        for folder, picture in {**pictures, "depth": Image.fromarray(depth(seed))}.items():
            (root / "in" / folder / key).parent.mkdir(parents=True, exist_ok=True)
            picture.save(root / "in" / folder / f"{key}.png")
        write_streams(root / "in", {f"text/{key}.json": json.dumps({"seed": seed}).encode()})
    options = {"backend": "native", "copy_others": True}
    assert gpucodec.compress_collection(root / "in", root / "folder", **options).ok
    assert gpucodec.compress_collection(root / "in", root / "shards", shards="10kB", **options).ok
    assert gpucodec.compress_collection(root / "in", root / "wavelet", transform="cdf53", **options).ok
    return root


@pytest.mark.parametrize("kind", ["folder", "shards", "wavelet"])
def test_labels_are_whole_and_exact_at_any_budget_and_other_files_are_bytes(collections, kind):
    dataset = Dataset(collections / kind, fields=FIELDS, bpp=1, normalize=(0.5, 0.5))
    assert (dataset.names, dataset.classes) == (KEYS, [])
    for batch in (next(iter(Loader(dataset, 3))), next(iter(DataLoader(dataset, 3)))):
        assert list(batch) == list(FIELDS)
        assert (batch["image"].shape, batch["image"].dtype) == ((3, 3, 40, 48), torch.float32)
        assert 0.001 < np.abs(batch["image"][0, 0].numpy() - (scene(40, 48)[..., 0] / 127.5 - 1)).mean() < 0.1
        np.testing.assert_array_equal(
            batch["mask"].numpy(), np.array(list(map(classes, range(3)))), strict=True
        )
        np.testing.assert_array_equal(
            batch["depth"].numpy(), np.array(list(map(depth, range(3)))), strict=True
        )
        assert [json.loads(notes) for notes in batch["notes"]] == [{"seed": seed} for seed in range(3)]


@pytest.mark.parametrize("size", [(17, 29), (20, 24), (77, 50)])
def test_labels_are_resized_as_pillow_s_nearest(collections, size):
    sample = Dataset(collections / "folder", fields=FIELDS, resize=size)[1]
    for name, array in (("mask", classes(1)), ("depth", depth(1).astype(np.int32))):
        expected = Image.fromarray(array).resize(size[::-1], Image.Resampling.NEAREST)
        np.testing.assert_array_equal(sample[name].numpy(), expected)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"crop": 20}, 0),
        ({"crop": (61, 33)}, 0),
        ({"crop": 32, "scale": (0.08, 1)}, 3),
        ({"crop": 24, "resize": 29}, 3),
        ({"crop": (40, 41), "resize": 31, "random_crop": False}, 3),
        ({"crop": 20, "reduce": 1}, 3),
    ],
    ids=str,
)
def test_a_mask_lies_on_its_image_through_orientation_crop_resize_and_flip(tmp_path, options, tolerance):
    """Both hold four times their coordinates, so half a pixel is 2, and rounding may add 1."""
    rows, columns = 4 * np.indices((48, 60), np.uint8) + 4
    upright = np.dstack([rows, columns, rows])
    for own in range(1, 9):
        pages = {"jpg": stored_as(upright, own), "png": stored_as(upright, own), "tif": upright}
        write_streams(tmp_path, {f"{own}.{suffix}.gpc": page for suffix, page in pages.items()})
    dataset = Dataset(tmp_path, fields={**PAIR, "same": Field("*.tif", labels=True)}, flip=True, **options)
    batch = next(iter(Loader(Subset(dataset, list(range(8)) * 4), 32)))
    assert torch.equal(batch["mask"], batch["same"])
    assert (batch["image"].int() - batch["mask"].int()).abs().max() <= tolerance
    left, right = batch["mask"][:, 1, :, 10:12].int().sum(1).T
    assert 0 < (left > right).sum() < 32


@pytest.mark.parametrize("options", [{}, {"crop": (50, 30)}, {"crop": 24, "scale": (0.08, 1)}], ids=str)
def test_palette_masks_give_what_gray_ones_do_and_a_bad_one_fails_alone(tmp_path, options):
    for seed in range(6):
        mask = Image.fromarray(classes(seed))
        mask.putpalette(range(seed % 2, 36 + seed % 2))
        mask.info.update({"transparency": 3} if seed == 3 else {})
        mask.save(tmp_path / f"{seed}.png.gpc", transform="palette" if seed < 4 else "cdf53")
        write_streams(tmp_path, {f"{seed}.gray.gpc": classes(seed)})
    metadata = gpucodec.info((tmp_path / "0.png.gpc").read_bytes()).metadata
    foreign = gpucodec.encode(scene(40, 48), metadata=metadata)
    write_streams(tmp_path, {"6.png.gpc": foreign, "6.gray.gpc": classes(0)})
    fields = {suffix: Field(f"*.{suffix}", labels=True) for suffix in ("gray", "png")}
    dataset = Dataset(tmp_path, fields=fields, flip=True, errors="skip", **options)
    with pytest.warns(RuntimeWarning, match=r"skipped 6\.png\.gpc: .* palette does not hold"):
        batches = [*Loader(dataset, 7, threads=1), *Loader(Subset(dataset, [0, 2, 1, 5]), 2, threads=1)]
    assert [len(batch["png"]) for batch in batches] == [6, 2, 2]
    assert all(torch.equal(batch["png"], batch["gray"]) for batch in batches)


def test_a_missing_field_names_its_key_or_is_skipped(collections, tmp_path):
    folder = shutil.copytree(collections / "folder", tmp_path / "packed")
    (folder / "masks/b.1.png.gpc").unlink()
    message = r"sample 'b\.1' has no 'mask': there is no masks/b\.1\.png"
    with pytest.raises(gpucodec.ArgumentError, match=message):
        Dataset(folder, fields=FIELDS)
    with pytest.warns(RuntimeWarning, match=message):
        dataset = Dataset(folder, fields=FIELDS, errors="skip")
    assert dataset.names == ["a", "deep/c"]


@pytest.mark.parametrize("harmed", ["images/a.png.gpc", "masks/a.png.gpc", "text/a.json"])
def test_one_bad_file_takes_its_whole_sample_with_it(collections, tmp_path, harmed):
    folder = shutil.copytree(collections / "folder", tmp_path / "packed")
    strict, lenient = (Dataset(folder, fields=FIELDS, errors=errors) for errors in ("raise", "skip"))
    data = bytearray((folder / harmed).read_bytes())
    data[len(data) // 2] ^= 1
    (folder / harmed).write_bytes(data[:-1] if harmed.endswith("json") else data)
    with pytest.raises(gpucodec.FormatError, match=f"^{harmed}: "):
        strict[0]
    with pytest.warns(RuntimeWarning, match=f"skipped {harmed}"):
        (batch,) = Loader(lenient, 3)
    assert [len(column) for column in batch.values()] == [2] * 4
    np.testing.assert_array_equal(batch["depth"].numpy(), [depth(1), depth(2)])
    assert batch["notes"][0] == b'{"seed": 1}'


@pytest.mark.parametrize(
    ("image", "mask", "message"),
    [
        (scene(20, 30), scene(10, 15, 0), r"\(10, 15\), but those of a\.jpg\.gpc are \(20, 30\)"),
        (Page(scene(20, 30), orientation=6), scene(20, 30, 0), "upright=False"),
        (scene(20, 30), gpucodec.encode(scene(20, 30, 0), bpp=2), "lossy copy"),
    ],
    ids=["size", "orientation", "lossy"],
)
def test_a_mask_that_cannot_be_right_is_refused(tmp_path, image, mask, message):
    dataset = Dataset(write_streams(tmp_path, {"a.jpg.gpc": image, "a.png.gpc": mask}), fields=PAIR, crop=8)
    with pytest.raises(gpucodec.ArgumentError, match=rf"^a\.png\.gpc: .*{message}"):
        dataset[0]


def test_a_file_that_fits_two_patterns_goes_to_the_longer(tmp_path):
    write_streams(tmp_path, {f"{key}{end}.png.gpc": scene(8, 8) for key, end in product("ab", ("", "_mask"))})
    assert Dataset(tmp_path, fields={"image": "*.png", "mask": "*_mask.png"}).names == ["a", "b"]


def test_a_transform_takes_the_whole_sample_with_its_label(collections):
    def pair(sample):
        return sample["image"], {"seed": json.loads(sample["notes"])["seed"], "label": sample["label"]}

    dataset = Dataset(collections / "folder", fields=FIELDS, labels=len, transform=pair)
    ((images, targets),) = Loader(dataset, 3)
    assert (len(images), targets["seed"].tolist(), targets["label"].tolist()) == (3, [0, 1, 2], [1, 3, 6])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "fields must be a dict"),
        ({"image": "images/a.png"}, r"exactly one \*"),
        ({"image": "*/*.png"}, r"exactly one \*"),
        ({"image": "images/*.png.gpc"}, "no file matches .* without .gpc"),
        ({"all": "*"}, "text/.* is none"),
        ({"notes": Field("text/*", labels=True)}, "text/.* is none"),
    ],
)
def test_wrong_fields_are_refused(collections, fields, message):
    with pytest.raises(gpucodec.ArgumentError, match=message):
        Dataset(collections / "folder", fields=fields)


@pytest.mark.parametrize("dtype", [bool, np.uint16])
def test_masks_of_unlike_depths_name_their_field_and_the_remedy(tmp_path, dtype):
    mask = classes(0) > 4
    write_streams(tmp_path, {"a.png.gpc": mask.astype(np.uint8), "b.png.gpc": mask.astype(dtype)})
    dataset = Dataset(tmp_path, fields={"mask": Field("*.png", labels=True)})
    with pytest.raises(gpucodec.ArgumentError, match=r"under 'mask'.* one dtype, as `\.long\(\)`"):
        list(Loader(dataset, 2))
    dataset.transform = lambda sample: {"mask": sample["mask"].long()}
    assert np.array_equal(next(iter(Loader(dataset, 2)))["mask"], [mask, mask])
