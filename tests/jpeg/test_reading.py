"""The rest of the package works on a repacked JPEG, and a JPEG's metadata is found on both paths."""

import io

import numpy as np
import pytest
from PIL import Image, ImageSequence
from support.cases import photo
from support.image_files import make, read
from support.jpeg_files import (
    CLIP,
    PROFILE,
    XMP_PREFIX,
    by_pillow,
    exif_block,
    kinds,
    libjpeg_pages,
    with_metadata,
    with_segments,
)
from support.jpeg_writer import segment

import gpucodec
import gpucodec.pillow

JPEG = with_metadata(by_pillow(photo(120, 200), quality=90, dpi=(300, 150)))
METADATA = {
    "exif": exif_block(6),
    "icc": PROFILE,
    "source": b"jpeg",
    "source.comment": b"the first comment\ntwo\nthe third comment",
    "source.dpi": b"[300, 150]",
    "source.xmp": b"<x:xmpmeta/>",
}


@pytest.fixture(scope="module")
def data():
    return gpucodec.from_jpeg(JPEG)


def test_info_describes_the_picture_and_its_metadata(data):
    info = gpucodec.info(data)
    assert (info.shape, info.dtype, info.colour, info.orientation) == ((120, 200, 3), np.uint8, "rgb", 6)
    assert (info.transform, info.version, info.exact, info.max_error) == ("jpeg", 2, True, 0)
    assert info.metadata == {**METADATA, "source.trailer": CLIP, "source.jpeg": info.metadata["source.jpeg"]}


def test_metadata_is_stored_once():
    noise = np.random.default_rng(0).bytes
    rich = by_pillow(icc_profile=noise(70_000), exif=b"Exif\0\0" + noise(9000), xmp=noise(9000)) + noise(9000)
    assert len(gpucodec.from_jpeg(rich)) < len(gpucodec.from_jpeg(by_pillow())) + 97_000 + 200


def test_a_larger_budget_gives_a_better_picture(data):
    (whole,), header = libjpeg_pages(JPEG), gpucodec.info(data).header_size
    errors = []
    for size in (header, 300, 1000, 3000, len(data)):
        samples = gpucodec.decode(data, max_bytes=size)
        np.testing.assert_array_equal(gpucodec.decode(data[:size], partial=True), samples)
        errors.append(np.mean((samples.astype(float) - whole) ** 2))
    assert errors == sorted(set(errors), reverse=True)
    assert errors[-1] == 0


def test_truncate_spends_nothing_on_what_only_the_jpeg_needs(data):
    cut = gpucodec.truncate(data, size=2000)
    info = gpucodec.info(cut)
    assert 1990 < len(cut) <= 2000
    assert (info.metadata, info.exact, info.orientation) == (METADATA, False, 6)
    assert gpucodec.truncate(data, size=len(data)) == data


def test_transcode_keeps_the_jpeg(data):
    context = gpucodec.transcode(data, entropy="context")
    assert context == gpucodec.from_jpeg(JPEG, entropy="context")
    assert gpucodec.to_jpeg(context) == JPEG
    assert gpucodec.transcode(context, entropy="raw") == data


def test_a_batch_may_mix_jpegs_with_other_files(data, backend):
    (whole,), region = libjpeg_pages(JPEG), np.s_[31:70, 9:64]
    for samples in gpucodec.decode_batch(
        [data, gpucodec.encode(whole), data], region=region, backend=backend
    ):
        np.testing.assert_array_equal(samples, whole[region])


def test_resize_is_close_to_pillows(data):
    expected = Image.open(io.BytesIO(JPEG)).resize((45, 28), Image.Resampling.BILINEAR)
    assert np.abs(gpucodec.decode(data, resize=(28, 45)).astype(int) - expected).mean() < 2


@pytest.mark.parametrize("kind", ["metadata", "gray", "cmyk", "ycck"])
def test_pillow_sees_what_it_sees_in_the_jpeg(kind):
    ours, theirs = (
        Image.open(io.BytesIO(file)) for file in (gpucodec.from_jpeg(kinds()[kind]), kinds()[kind])
    )
    assert (ours.mode, ours.size, ours.tobytes()) == (theirs.mode, theirs.size, theirs.tobytes())
    assert ours.info.get("icc_profile") == theirs.info.get("icc_profile")
    assert dict(ours.getexif()) == dict(theirs.getexif())


def test_the_views_of_an_mpo_are_pages_and_the_first_stands_for_the_file():
    jpeg = by_pillow(kind="MPO", save_all=True, append_images=[Image.fromarray(photo(21, 35, seed=1))])
    data = gpucodec.from_jpeg(jpeg)
    ours, theirs = (
        [np.asarray(view) for view in ImageSequence.Iterator(Image.open(io.BytesIO(file)))]
        for file in (data, jpeg)
    )
    assert len(ours) == 2
    np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(gpucodec.decode(data), theirs[0])


@pytest.mark.parametrize(("kind", "pages"), [("views", 3), ("gain-map", 1), ("two-files", 1)])
def test_only_views_become_pages(kind, pages):
    assert len(gpucodec.info(gpucodec.from_jpeg(kinds()[kind])).pages) == pages


EXIF_3 = segment(0xE1, b"Exif\0\0" + exif_block(3))
XMP_8 = segment(0xE1, XMP_PREFIX + b'<rdf:Description tiff:Orientation="8"/>')
ORIENTED = {
    "doubled prefix": (segment(0xE1, b"Exif\0\0" * 2 + exif_block(6)), 6),
    "XMP": (XMP_8, 8),
    "EXIF over XMP": (XMP_8 + EXIF_3, 3),
    "damaged EXIF": (segment(0xE1, b"Exif\0\0II*\0\xff\xff"), 1),
}


@pytest.mark.parametrize("case", ORIENTED)
def test_the_orientation_is_found_where_viewers_find_it(case):
    segments, orientation = ORIENTED[case]
    jpeg = with_segments(kinds()["baseline"], segments)
    info = gpucodec.info(gpucodec.from_jpeg(jpeg))
    assert info.orientation == read(jpeg).pages[0].orientation == orientation
    assert not info.metadata.get("exif", b"").startswith(b"Exif")


def test_a_copy_of_the_pixels_has_the_same_metadata_and_names_what_it_lacks():
    contents = read(with_segments(JPEG, segment(0xE3, b"measurements")))
    assert contents.metadata == {**METADATA, "source.trailer": CLIP}
    assert set(contents.dropped) == {"APP3 segments", "thermal data", "IPTC and Photoshop data"}
    assert not read(kinds()["baseline"]).dropped


def test_a_copy_of_the_pixels_forgives_a_missing_end_marker_but_no_missing_block():
    jpeg = kinds()["baseline"]
    contents = read(jpeg[:-2])
    assert contents.warnings == ("it has no end marker",)
    np.testing.assert_array_equal(contents.pages[0].array, read(jpeg).pages[0].array)
    with pytest.raises(gpucodec.Error, match="cut short"):
        read(jpeg[:-9])


@pytest.mark.slow
@pytest.mark.parametrize("shards", [None, "1MB"])
def test_the_dataset_gives_the_jpegs_own_samples(tmp_path, shards):
    pytest.importorskip("torch")
    from gpucodec.torch import Dataset

    jpeg = by_pillow(photo(40, 56))
    make(tmp_path / "photos", {"cats/a.jpg": jpeg})
    assert gpucodec.compress_collection(tmp_path / "photos", tmp_path / "packed", shards=shards).ok
    with gpucodec.open_collection(tmp_path / "packed") as files:
        assert gpucodec.to_jpeg(files.read(files.names[0])) == jpeg
    image, _ = Dataset(tmp_path / "packed")[0]
    np.testing.assert_array_equal(image.permute(1, 2, 0), libjpeg_pages(jpeg)[0])
