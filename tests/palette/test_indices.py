"""indices=True and info's palette give a palette image's entry numbers and colours, from any exact copy."""

import numpy as np
import pytest
from PIL import Image
from support.flat import assert_same_bits, labels, palette_image

import gpucodec
from gpucodec._api import decoding
from gpucodec._api.crops import decode_crops
from gpucodec._api.pages import Page, Pages
from gpucodec._files import contents, palette, pillow_images

CLASSES = labels(21, 26)


def copy_of(image, transform="palette", **options):
    """With any transform but "palette", this is what `compress` wrote before there were palette pages."""
    metadata = pillow_images.from_image(image).metadata
    return gpucodec.encode(image, transform=transform, metadata=metadata, **options)


@pytest.mark.parametrize("colours", [256, 4], ids=["distinct", "equal entries"])
@pytest.mark.parametrize("transform", ["palette", "cdf53"])
def test_the_numbers_and_the_palette_are_the_sources(transform, colours, backend):
    image = palette_image(CLASSES, colours)
    data = copy_of(image, transform)
    assert gpucodec.info(data).version == (2 if transform == "palette" else 1)
    assert_same_bits(gpucodec.decode(data, indices=True, backend=backend), CLASSES)
    assert gpucodec.info(data).palette.tobytes() == bytes(image.getpalette())
    assert_same_bits(gpucodec.info(data).palette[CLASSES], gpucodec.decode(data))


@pytest.mark.parametrize("colours", [256, 4], ids=["distinct", "equal entries"])
@pytest.mark.parametrize("transform", ["palette", "cdf53"])
def test_regions_reductions_and_sizes_pick_pixels(transform, colours, backend):
    data = copy_of(palette_image(CLASSES, colours), transform)

    def read(**options):
        return gpucodec.decode(data, indices=True, backend=backend, **options)

    assert_same_bits(read(region=np.s_[3:17, 5:]), CLASSES[3:17, 5:])
    assert_same_bits(read(region=np.s_[4:17, 8:], reduce=2), CLASSES[4:17:4, 8::4])
    assert_same_bits(read(resize=(9, 40)), np.array(palette_image(CLASSES).resize((40, 9), Image.NEAREST)))


def test_transparency_is_a_fourth_column():
    image = palette_image(CLASSES)
    image.info["transparency"] = 2
    data = gpucodec.encode(image, transform="auto")
    assert np.flatnonzero(gpucodec.info(data).palette[:, 3] == 0).tolist() == [2]
    assert_same_bits(gpucodec.decode(data, indices=True), CLASSES)


def test_a_batch_of_several_palettes_takes_no_python_for_each_item(monkeypatch):
    images = [palette_image(CLASSES + np.uint8(n), 256 - n // 2 * 100) for n in range(4)]
    files, expected = [copy_of(image) for image in images], np.stack([np.array(each) for each in images])
    monkeypatch.setattr(decoding, "open_file", None)
    monkeypatch.setattr("gpucodec._api.crops.open_file", None)
    assert_same_bits(np.stack(gpucodec.decode_batch(files, indices=True)), expected)
    out = np.empty((4, 1, 10, 20), np.uint8)
    assert not decode_crops(files, np.tile([5, 15, 2, 22], (4, 1)), np.ones(4), out, indices=True)
    assert_same_bits(out[:, 0], expected[:, 5:15, 2:22])


def test_a_file_that_cannot_give_the_numbers_says_why(backend):
    image = palette_image(CLASSES)
    data = copy_of(image)
    for words, file, read in [
        ("no palette", gpucodec.encode(CLASSES, transform="palette"), {}),
        ("exact copy", copy_of(image, "cdf97", psnr=30), {}),
        ("exact copy", gpucodec.truncate(data, size=len(data) - 9), {}),
        ("whole file", data, {"max_bytes": len(data) - 1}),
    ]:
        with pytest.raises(gpucodec.ArgumentError, match=words):
            gpucodec.decode(file, indices=True, backend=backend, **read)
    assert gpucodec.info(data[:-1]).palette is None
    assert gpucodec.info(gpucodec.encode(CLASSES)).palette is None


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({contents.PALETTE: palette.store_table(np.ones((2, 3), np.uint8))}, "does not hold"),
        ({contents.PALETTE: b"\3ab"}, "palette is invalid"),
        ({contents.PALETTE: b"\x83no zlib"}, "palette is invalid"),
        ({contents.TIES: b"no zlib"}, "entries is invalid"),
        ({contents.TIES: palette.store_ties([np.ones(5, np.uint16)])}, "shorter than its picture"),
        ({contents.TIES: palette.store_ties([np.full(CLASSES.shape, 999, np.uint16)])}, "does not hold"),
    ],
)
def test_a_record_that_does_not_fit_the_picture_is_an_error(entries, words, backend):
    image = palette_image(CLASSES)
    metadata = {**pillow_images.from_image(image).metadata, **entries}
    data = gpucodec.encode(np.array(image.convert("RGB")), transform="palette", metadata=metadata)
    with pytest.raises(gpucodec.FormatError, match=words):
        gpucodec.decode(data, indices=True, backend=backend)


def test_a_record_of_equal_entries_beyond_max_samples_is_a_limit_and_not_damage():
    image = palette_image(CLASSES, 4)
    metadata = pillow_images.from_image(image).metadata
    ties = palette.store_ties([palette.stored_ranks(metadata[contents.TIES])] * 5)
    pages = Pages((Page(np.array(image.convert("RGB"))),) * 5)
    data = gpucodec.encode(pages, metadata={**metadata, contents.TIES: ties})
    assert_same_bits(gpucodec.decode(data, index=4, indices=True, max_samples=5 * CLASSES.size), CLASSES)
    with pytest.raises(gpucodec.LimitError, match="Raise max_samples"):
        gpucodec.decode(data, index=4, indices=True, max_samples=3 * CLASSES.size)
