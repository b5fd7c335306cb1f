"""Image files as they really come, compressed and then read by the dataset and by Pillow."""

import numpy as np
import pytest
from PIL import Image, ImageOps

import gpucodec
import gpucodec.pillow
from gpucodec.torch import Dataset, Loader

pytestmark = pytest.mark.filterwarnings("ignore:a lossless copy of a JPEG")

_SAME_SAMPLES = ("1", "L", "LA", "P", "RGB", "RGBA")


@pytest.fixture(scope="module")
def packed(shared_images, tmp_path_factory):
    source, folder = shared_images / "formats", tmp_path_factory.mktemp("packed")
    kinds = ["pngsuite", "exif_orientation", "gif"]
    assert gpucodec.compress_collection(source, folder, files=kinds, backend="native").ok
    return source, folder


def test_the_dataset_and_pillow_show_what_pillow_shows_of_the_source(packed):
    source, folder = packed
    dataset, compared = Dataset(folder, layout="NHWC"), 0
    for name, (image, _) in zip(dataset.names, dataset, strict=True):
        with Image.open(source / name.removesuffix(".gpc")) as original, Image.open(folder / name) as copy:
            if original.mode in _SAME_SAMPLES:
                expected = np.asarray(ImageOps.exif_transpose(original).convert("RGBA"))[..., :3]
                shown = np.asarray(ImageOps.exif_transpose(copy).convert("RGB"))
                # From 16 bits, Pillow drops the low byte where the dataset rounds.
                slack = gpucodec.info((folder / name).read_bytes()).dtype == np.uint16
                np.testing.assert_allclose(image.numpy().astype(int), expected, atol=int(slack), err_msg=name)
                np.testing.assert_array_equal(shown, expected, err_msg=name)
                compared += 1
    assert compared > 0.8 * len(dataset)


@pytest.mark.filterwarnings("ignore:the budget does not reach")
def test_they_all_fit_in_one_batch(packed):
    dataset = Dataset(packed[1], crop=24, reduce=1, bpp=1)
    ((images, labels),) = Loader(dataset, len(dataset))
    assert images.shape == (len(dataset), 3, 24, 24)
    assert labels.tolist() == dataset.targets
