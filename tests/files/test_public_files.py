"""The public files, there and back, each judged by another reader than the one that loads it."""

import imagecodecs
import numpy as np
import png
import pytest
import tifffile
from PIL import Image, ImageOps, ImageSequence

import gpucodec

# Ancillary chunks come back, but these may move, and the pixels are compressed anew.
REWRITTEN = (b"IHDR", b"IDAT", b"iCCP", b"eXIf")


@pytest.fixture(scope="module")
def trip(shared_images, tmp_path_factory):
    root, source = tmp_path_factory.mktemp("formats"), shared_images / "formats"
    with pytest.warns(Warning, match="files failed|JPEG"):
        summary = gpucodec.compress_collection(source, root / "packed", verify=True)
    assert gpucodec.decompress_collection(root / "packed", root / "back").ok

    def pairs(*suffixes):
        for path in sorted(source.rglob("*")):
            if path.suffix in suffixes and path.parent.name != "pngsuite_corrupt":
                (restored,) = (root / "back" / path.parent.name).glob(f"{path.name}*")
                yield path, restored

    return summary, pairs, source


def test_the_corrupt_files_fail_and_no_other_does(trip):
    summary, _, source = trip
    corrupt = {f"pngsuite_corrupt/{path.name}" for path in (source / "pngsuite_corrupt").iterdir()}
    assert set(summary.failures) == corrupt
    assert summary.counts.total() == sum(path.is_file() for path in source.rglob("*"))
    assert not summary.skipped


def pure_python(path):
    _, _, rows, details = png.Reader(bytes=path.read_bytes()).read()
    return np.array([list(row) for row in rows]), details


def test_png_keeps_its_samples_indices_depth_and_chunks(trip):
    count = 0
    for source, restored in trip[1](".png"):
        assert restored.name == source.name
        (expected, facts), (found, restored_facts) = pure_python(source), pure_python(restored)
        assert np.array_equal(found, expected), source
        assert restored_facts | {"interlace": 0} == facts | {"interlace": 0}, source
        chunks = [
            [chunk for chunk in png.Reader(bytes=path.read_bytes()).chunks() if chunk[0] not in REWRITTEN]
            for path in (source, restored)
        ]
        assert chunks[0] == chunks[1], source
        count += 1
    assert count > 150


def test_tiff_keeps_its_samples_as_libtiff_reads_them(trip):
    for source, restored in trip[1](".tif", ".tiff"):
        assert restored.name == source.name
        with tifffile.TiffFile(source) as before, tifffile.TiffFile(restored) as after:
            for index, (old, new) in enumerate(zip(before.pages, after.pages, strict=True)):
                layout = [(p.bitspersample, p.photometric, p.axes, p.extrasamples) for p in (old, new)]
                assert layout[0] == layout[1], source
                assert np.array_equal(old.asarray(), new.asarray()), source
                expected, found = (imagecodecs.tiff_decode(p.read_bytes(), index) for p in (source, restored))
                assert found.dtype == expected.dtype
                assert np.array_equal(found, expected), source


def frames(path):
    with Image.open(path) as image:
        return [np.asarray(frame.convert("RGBA")) for frame in ImageSequence.Iterator(image)]


def test_jpeg_keeps_the_samples_that_pillow_sees(trip):
    for source, restored in trip[1](".jpg"):
        if source.name == "testorig12.jpg":  # beyond Pillow, but the same rose as testorig.jpg
            found = imagecodecs.tiff_decode(restored.read_bytes())
            assert np.array_equal(tifffile.imread(restored), imagecodecs.imread(source))
            assert np.array_equal(found, tifffile.imread(restored))
            assert np.abs(found / 16 - frames(source.with_name("testorig.jpg"))[0][..., :3]).mean() < 4
            continue
        with Image.open(source) as before, Image.open(restored) as after:
            assert after.mode == before.mode
            assert np.array_equal(np.asarray(after), np.asarray(before)), source


def test_bmp_gif_and_webp_keep_the_samples_that_imagecodecs_sees(trip):
    for source, restored in trip[1](".bmp", ".gif", ".webp"):
        found = np.stack(frames(restored))
        assert np.array_equal(found, frames(source)), source
        if source.suffix == ".webp" and len(found) == 1:
            assert np.array_equal(found[0, ..., :3], imagecodecs.webp_decode(source.read_bytes())), source
        elif source.suffix == ".gif":
            first = imagecodecs.gif_decode(source.read_bytes()).reshape(len(found), *found.shape[1:3], -1)[0]
            opaque = found[0, ..., 3] == 255
            assert np.array_equal(found[0, ..., :3][opaque], first[..., :3][opaque]), source
        elif source.name in ("rgb24.bmp", "pal8v5.bmp", "Info_R8_G8_B8_Top_Down.bmp"):
            assert np.array_equal(found[0, ..., :3], imagecodecs.bmp_decode(source.read_bytes(), asrgb=True))


def test_pnm_keeps_its_samples(trip):
    for source, restored in trip[1](".pbm", ".pgm", ".ppm", ".pfm"):
        if source.name == "monkey16.ppm":  # Pillow would give 8 bits of each
            found = pure_python(restored)[0].astype(">u2")
            assert source.read_bytes().endswith(b"65535\n" + found.tobytes())
            continue
        with Image.open(source) as before, Image.open(restored) as after:
            assert np.array_equal(np.asarray(after), np.asarray(before)), source


def test_a_viewer_shows_each_file_as_before_with_its_profile_and_exif(trip):
    turned = profiles = 0
    for source, restored in trip[1](".jpg", ".png", ".tif", ".tiff", ".webp"):
        try:
            before = Image.open(source)
        except OSError:  # beyond Pillow; the tests above have judged it
            continue
        with before, Image.open(restored) as after:
            assert after.info.get("icc_profile") == before.info.get("icc_profile"), source
            for directory in (0x8769, 0x8825):
                old, new = (dict(image.getexif().get_ifd(directory)) for image in (before, after))
                assert new | {0xA005: 0} == old | {0xA005: 0}, source  # that one is an offset
            profiles += "icc_profile" in before.info
            if before.getexif().get(274, 1) != 1:
                shown = [np.asarray(ImageOps.exif_transpose(image)) for image in (before, after)]
                assert np.array_equal(*shown), source
                turned += 1
    assert turned >= 12
    assert profiles >= 4
