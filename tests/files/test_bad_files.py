import contextlib
import io
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image
from support.image_files import samples, saved

import gpucodec
from gpucodec import _files
from gpucodec._files import kinds
from gpucodec._files.contents import ImageError


def read(data, name="nameless", admit=lambda *_: None):
    return _files.read(io.BytesIO(data), kinds.identify(data[: kinds.HEAD_SIZE], name), admit)


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def small(kind, frames=1, **options):
    first, *rest = (Image.fromarray(samples(seed, (6, 8, 3))) for seed in range(frames))
    return saved(first, kind, **options, **({"save_all": True, "append_images": rest} if rest else {}))


FILES = {
    "a.png": small("PNG"),
    "frames.png": small("PNG", 3),
    "a.jpg": small("JPEG"),
    "progressive.jpg": small("JPEG", progressive=True),
    "views.jpg": small("MPO", 2),
    "pages.tif": small("TIFF", 3),
    "lzw.tif": small("TIFF", 2, compression="tiff_lzw"),
    "stack.tif": written(tifffile.imwrite, samples(shape=(5, 30, 20)), imagej=True, truncate=True),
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
            if [page.array.tobytes() for page in read(FILES[name][:size], name).pages] != whole:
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
            picture = read(bytes(data), name, admit)
            _files.write(picture, _files.format_for(picture))
        except gpucodec.Error:
            refused += 1
    assert refused


@pytest.mark.parametrize("name", FILES)
def test_the_size_is_known_before_the_samples_are_read(name):
    declared = []
    picture = read(FILES[name], admit=lambda count, size: declared.append(count))
    actual = sum(page.array.size for page in picture.pages)
    assert len(declared) == 1
    assert actual <= declared[0] <= 1.5 * actual or name == "frames.png"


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
