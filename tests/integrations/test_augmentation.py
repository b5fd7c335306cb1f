"""The dataset's resize, scale, ratio, flip, dtype and normalize, against Pillow and torchvision's rules."""

import math
import random

import numpy as np
import pytest
import torch
from PIL import Image, ImageOps
from support.scenes import scene, write_streams
from torch.utils.data import DataLoader, Subset

import gpucodec
from gpucodec._api.pages import Page
from gpucodec._integrations.torch.framing import choose_frames
from gpucodec.torch import Dataset, Loader

MEAN, STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


def batch_of(dataset, count=None, **options):
    """One batch of all the samples, or of `count` draws of the first."""
    dataset = dataset if count is None else Subset(dataset, [0] * count)
    return next(iter(Loader(dataset, len(dataset), **options)))[0]


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    pictures = [
        scene(40, 50),
        scene(30, 21, 0),
        Page(scene(36, 48, 4), orientation=6),
        scene(9, 60).astype(np.uint16) * 257,
        Page(scene(25, 33, 4), colour="cmyk"),
        scene(50, 50, 2),
        scene(33, 33, 0) > 100,
    ]
    return write_streams(
        tmp_path_factory.mktemp("mixed"), {f"{n}.gpc": each for n, each in enumerate(pictures)}
    )


def boxes_by_the_rule(height, width, scale, ratio, count):
    """(top, left, height, width), drawn one at a time as torchvision's RandomResizedCrop is specified."""
    generator = random.Random(0)
    for _ in range(count):
        for _ in range(10):
            area = height * width * generator.uniform(*scale)
            shape = math.exp(generator.uniform(*map(math.log, ratio)))
            rows, columns = round((area / shape) ** 0.5), round((area * shape) ** 0.5)
            if 1 <= rows <= height and 1 <= columns <= width:
                yield (
                    generator.randint(0, height - rows),
                    generator.randint(0, width - columns),
                    rows,
                    columns,
                )
                break
        else:
            rows, columns = min(height, round(width / ratio[0])), min(width, round(height * ratio[1]))
            yield (height - rows) // 2, (width - columns) // 2, rows, columns


@pytest.mark.parametrize(
    ("size", "scale", "ratio"),
    [((375, 500), (0.08, 1), (3 / 4, 4 / 3)), ((600, 90), (0.2, 1), (0.5, 2)), ((7, 40), (0.1, 2), (1, 1.5))],
)
def test_boxes_and_flips_are_distributed_as_torchvision_s(mixed, size, scale, ratio):
    count, settings = 4000, Dataset(mixed, crop=8, scale=scale, ratio=ratio, flip=True)._source.settings
    frames = choose_frames(np.tile(size, (count, 1)), np.random.default_rng(0).random((count, 2)), settings)
    found = np.column_stack([frames.start, frames.stop - frames.start])
    expected = np.array(list(boxes_by_the_rule(*size, scale, ratio, count)))
    for ours, theirs in zip(found.T, expected.T, strict=True):
        below = [np.searchsorted(np.sort(values), np.arange(601)) / count for values in (ours, theirs)]
        assert np.abs(below[0] - below[1]).max() < 0.045  # Kolmogorov and Smirnov's bound for p = 0.001
        assert abs(np.corrcoef(ours, frames.flipped)[0, 1] if ours.std() else 0) < 0.06
    assert (frames.stop <= size).all()
    assert frames.flipped.mean() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_validation_crops_are_pillow_s_resize_and_centre_of_the_upright_picture(tmp_path, orientation):
    stored = Image.fromarray(scene(45, 71))
    stored.getexif()[274] = orientation
    upright = ImageOps.exif_transpose(stored)
    write_streams(tmp_path, {"a.gpc": Page(np.asarray(stored), orientation=orientation)})
    # The longer side is 50.49, rounded down. Half of its slack is 11.5, which is rounded to even.
    size, corner = ((50, 32), (12, 2)) if orientation < 5 else ((32, 50), (2, 12))
    expected = upright.resize(size, Image.Resampling.BILINEAR)
    whole, centre = (
        Dataset(tmp_path, resize=32, crop=crop, random_crop=False, layout="NHWC")[0][0].int()
        for crop in (None, 27)
    )
    np.testing.assert_allclose(whole, expected, atol=1)
    inner = expected.crop((corner[0] + 1, corner[1] + 1, corner[0] + 26, corner[1] + 26))
    np.testing.assert_allclose(centre[1:-1, 1:-1], inner, atol=1)  # the filter stops at the crop's edge


def test_a_random_resized_crop_is_pillow_s_of_its_box(tmp_path):
    picture = Image.fromarray(scene(45, 71))
    write_streams(tmp_path, {"a.gpc": np.asarray(picture)})
    dataset = Dataset(tmp_path, crop=(40, 44), scale=(0.1, 1), flip=True, layout="NHWC")
    frames = choose_frames(
        np.tile((45, 71), (12, 1)), np.random.default_rng([0, 0]).random((12, 2)), dataset._source.settings
    )
    assert 0 < frames.flipped.sum() < 12
    for row, found in enumerate(batch_of(dataset, 12)):
        crop = picture.crop((*frames.start[row, ::-1], *frames.stop[row, ::-1]))
        expected = crop.resize((44, 40), Image.Resampling.BILINEAR)
        np.testing.assert_allclose(
            found.int(), ImageOps.mirror(expected) if frames.flipped[row] else expected, atol=1
        )


def test_a_flip_mirrors_the_very_sample_that_there_is_without_it(mixed):
    plain, flipped = (
        batch_of(Subset(Dataset(mixed, crop=30, flip=flip), list(range(7)) * 6)) for flip in (False, True)
    )
    same = (plain == flipped).flatten(1).all(1)
    assert 10 < same.sum() < 32
    assert torch.equal(plain[~same].flip(-1), flipped[~same])


def test_a_seed_s_order_and_crops_never_change(tmp_path):
    picture = np.arange(240, dtype=np.uint8).reshape(15, 16)
    write_streams(tmp_path, {f"{n}/a.gpc": picture for n in range(5)})
    images, labels = next(iter(Loader(Dataset(tmp_path, crop=4), 5, shuffle=True, seed=3)))
    assert (labels.tolist(), images[:, 0, 0, 0].tolist()) == ([4, 2, 0, 1, 3], [129, 21, 19, 151, 82])


def test_the_seed_decides_every_sample_at_any_number_of_threads_and_size_of_batch(mixed):
    dataset = Dataset(mixed, crop=16, scale=(0.08, 1), flip=True)
    expected = batch_of(dataset, seed=4, threads=1)
    assert torch.equal(torch.cat([images for images, _ in Loader(dataset, 3, seed=4, threads=5)]), expected)
    assert not (batch_of(dataset, seed=5) == expected).flatten(1).all(1).any()


def test_a_dataloader_draws_from_pytorch_s_generator(mixed):
    loader = DataLoader(Dataset(mixed, crop=16, scale=(0.08, 1), flip=True), 7)
    torch.manual_seed(0)
    first, second = (next(iter(loader))[0] for _ in range(2))
    torch.manual_seed(0)
    assert torch.equal(next(iter(loader))[0], first)
    assert not torch.equal(first, second)


@pytest.mark.parametrize("dtype", [None, torch.float16, torch.bfloat16, torch.float64])
@pytest.mark.parametrize("layout", ["NCHW", "NHWC"])
def test_normalize_is_torchvision_s_of_the_8_bit_sample_and_its_padding(mixed, dtype, layout):
    working = torch.float64 if dtype is torch.float64 else torch.float32
    mean, std = (torch.tensor(part, dtype=working)[:, None, None] for part in (MEAN, STD))
    expected = (batch_of(Dataset(mixed, crop=32, flip=True)).to(working) / 255 - mean) / std
    found = batch_of(Dataset(mixed, crop=32, flip=True, normalize=(MEAN, STD), dtype=dtype, layout=layout))
    assert found.is_contiguous()
    assert found.dtype == (dtype or torch.float32)
    assert torch.equal(found if layout == "NCHW" else found.movedim(-1, 1), expected.to(found.dtype))


@pytest.mark.parametrize("colour", ["rgb", "gray"])
def test_a_floating_dtype_makes_white_one(mixed, colour):
    plain, floats = (Dataset(mixed, colour=colour, dtype=dtype) for dtype in (torch.uint8, torch.float32))
    for (found, _), (expected, _) in zip(floats.__getitems__(range(7)), plain, strict=True):
        assert torch.equal(found, expected / 255)


@pytest.mark.parametrize(("dtype", "largest"), [("uint8", 255), ("uint16", 65535), ("float32", 1)])
def test_stored_stacks_are_resized_and_normalized(tmp_path, dtype, largest):
    stack = np.stack([scene(20, 30, 5, seed) for seed in range(2)]).astype(dtype)
    write_streams(tmp_path, {"a.gpc": Page(stack, -1)})
    resized = gpucodec.decode((tmp_path / "a.gpc").read_bytes(), resize=(15, 17), channel_axis=0)
    found = batch_of(Dataset(tmp_path, colour="stored", resize=(15, 17), normalize=(0.5, 2)))[0]
    np.testing.assert_allclose(found, (resized / largest - 0.5) / 2, atol=1e-6)
    with pytest.raises(gpucodec.ArgumentError, match="3 means for pictures of 5 channels"):
        Dataset(tmp_path, colour="stored", normalize=(MEAN, STD))[0]


@pytest.mark.parametrize(
    "options",
    [
        {"scale": (0.08, 1)},
        {"scale": (1, 0.08), "crop": 8},
        {"scale": 0.5, "crop": 8},
        {"scale": (0.08, 1), "crop": 8, "random_crop": False},
        {"scale": (0.08, 1), "crop": 8, "resize": 9},
        {"ratio": (1, 2), "crop": 8},
        {"ratio": (0, 2), "crop": 8, "scale": (0.08, 1)},
        {"resize": 0},
        {"resize": (1, 2, 3)},
        {"resize": 8, "reduce": 1},
        {"flip": 0.5},
        {"dtype": "half"},
        {"dtype": torch.int32},
        {"dtype": torch.uint8, "normalize": (MEAN, STD)},
        {"normalize": MEAN},
        {"normalize": True},
        {"normalize": (MEAN, (1, 0, 1))},
        {"normalize": (MEAN, STD), "colour": "gray"},
    ],
    ids=str,
)
def test_a_wrong_option_is_named(mixed, options):
    with pytest.raises(gpucodec.ArgumentError, match=next(iter(options))):
        Dataset(mixed, **options)
