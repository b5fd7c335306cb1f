import contextlib
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image
from support.image_files import handmade_tiff, read, samples, saved, written

import gpucodec
from gpucodec import _files
from gpucodec._files import kinds
from gpucodec._files.contents import ImageError


def small(kind, frames=1, **options):
    first, *rest = (Image.fromarray(samples(seed, (6, 8, 3))) for seed in range(frames))
    return saved(first, kind, **options, **({"save_all": True, "append_images": rest} if rest else {}))


def partial_frames():
    """An APNG whose second frame covers only the part that changes."""
    second = samples(shape=(6, 8, 3))
    second[1:3, 2:5] ^= 255
    return saved(samples(shape=(6, 8, 3)), save_all=True, append_images=[Image.fromarray(second)])


FILES = {
    "a.png": small("PNG"),
    "frames.png": small("PNG", 3),
    "parts.png": partial_frames(),
    "a.jpg": small("JPEG"),
    "progressive.jpg": small("JPEG", progressive=True),
    "views.jpg": small("MPO", 2),
    "pages.tif": small("TIFF", 3),
    "lzw.tif": small("TIFF", 2, compression="tiff_lzw"),
    "stack.tif": written(tifffile.imwrite, samples(shape=(5, 30, 20)), imagej=True, truncate=True),
    "jpeg.tif": handmade_tiff([small("JPEG")], {256: 8, 257: 6, 258: [8] * 3, 259: 7, 262: 6, 277: 3}),
    "tiles.tif": written(tifffile.imwrite, samples(shape=(20, 20)), tile=(16, 16), compression="lzw"),
    "frames.gif": small("GIF", 3),
    "frames.webp": small("WEBP", 2),
    "a.avif": small("AVIF"),
    "a.bmp": small("BMP"),
    "a.ppm": small("PPM"),
    "a.npy": written(np.save, samples(shape=(6, 8))),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FILES)
def test_a_cut_file_never_passes_with_fewer_samples(name):
    whole = [page.array.tobytes() for page in read(FILES[name]).pages]
    passed = []
    for size in range(0, len(FILES[name]), 3):
        with contextlib.suppress(ImageError):
            contents = read(FILES[name][:size], name)
            found = [page.array.tobytes() for page in contents.pages]
            # A GIF does not count its frames, so a cut between two of them can only be warned of.
            warned = "frames may be missing" in "".join(contents.warnings) and found == whole[: len(found)]
            if found != whole and not warned:
                passed.append(size)
    # Cut just after their first image, these two are what an editor leaves of them: valid, with a stale note.
    assert not passed or (name in ("views.jpg", "stack.tif") and passed[-1] - passed[0] < 16)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FILES)
def test_an_altered_file_raises_only_our_errors(name):
    def admit(count, size):
        if count > 1 << 20:
            raise gpucodec.LimitError

    rng, refused = np.random.default_rng(zlib.crc32(name.encode())), 0
    for _ in range(100):
        data = bytearray(FILES[name])
        data[rng.integers(min(len(data), 300))] ^= rng.integers(1, 256)
        try:
            contents = read(bytes(data), name, admit)
            _files.write(contents, _files.format_for(contents))
        except gpucodec.Error:
            refused += 1
    assert refused


@pytest.mark.parametrize("name", FILES)
def test_the_size_is_known_before_the_samples_are_read(name):
    declared = []
    pages = read(FILES[name], admit=lambda *sizes: declared.append(sizes)).pages
    actual = sum(page.array.size for page in pages), sum(page.array.nbytes for page in pages)
    # Whether the frames of a GIF have alpha shows only when they are decoded.
    assert declared == [tuple(size * 4 // 3 for size in actual) if name == "frames.gif" else actual]


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.jpg", b"\0\0\0\x18ftypheic\0\0\0\0mif1heic", "HEIC"),
        ("IM0001", bytes(128) + b"DICM", "DICOM"),
        ("a.NEF", FILES["pages.tif"], "camera raw"),
        (
            "a.tif",
            written(tifffile.imwrite, samples(), extratags=[(50706, "B", 4, (1, 4, 0, 0))]),
            "camera raw",
        ),
        ("a.jxl", b"\xff\x0a..", "JPEG XL"),
        ("a.PNG", b"", "empty"),
        ("a.jpg", b"<html>404</html>", "named as JPEG"),
        ("a.npy", written(np.save, np.array(["label"])), "not <U5"),
        ("a.tif", written(tifffile.imwrite, np.ones((2, 2), complex)), "complex"),
        ("a.png", FILES["a.png"][:8] + b"\0\0\0\4CgBI" + bytes(8) + FILES["a.png"][8:], "Apple"),
        ("a.pgm", b"P5 1 1 15\n\xff", "above its stated maximum"),
    ],
)
def test_an_image_that_cannot_be_read_is_named_for_what_it_is(name, data, cause):
    with pytest.raises(ImageError, match=cause):
        read(data, name)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("labels.txt", b"BMW 320i, estate, blue\n"),
        ("notes", b"P1 is the first priority\n"),
        ("empty.txt", b""),
        ("._a.jpg", b"\0\x05\x16\x07\0\x02"),
        ("clip.mp4", b"\0\0\0\x18ftypmp42"),
    ],
)
def test_other_files_are_not_taken_for_images(name, data):
    assert kinds.identify(data, name) is None


def test_a_large_png_with_altered_or_missing_rows_is_refused():
    data = saved(samples(shape=(120, 120, 3)))
    with pytest.raises(ImageError, match="CRC"):
        read(data[:9000] + bytes([data[9000] ^ 1]) + data[9001:])
    taller = b"IHDR" + (120).to_bytes(4) + (121).to_bytes(4) + data[24:29]
    with pytest.raises(ImageError, match="pixel data"):
        read(data[:12] + taller + zlib.crc32(taller).to_bytes(4) + data[33:])


def test_the_content_decides_and_not_the_name():
    assert kinds.identify(FILES["a.jpg"], "a.png") == "jpeg"
    assert kinds.identify(FILES["a.png"], "a.txt") == "png"
