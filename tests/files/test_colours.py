"""TIFFs whose samples are not plain colours. Every way to a picture must show what a viewer shows."""

import io
import zlib

import imagecodecs
import numpy as np
import PIL
import pytest
import tifffile
from PIL import Image
from support.image_files import gradient, handmade_tiff, read, rewritten, samples, saved, written

import gpucodec
import gpucodec.pillow
from gpucodec import _files
from gpucodec._files import appearance, tiff_colour

RGB = gradient(32, 48)
YCBCR = np.asarray(Image.fromarray(RGB).convert("YCbCr"))
ALPHA = np.tile(np.linspace(0, 255, 48).astype(np.uint8), (32, 1))
PREMULTIPLIED = np.asarray(Image.fromarray(np.dstack([RGB, ALPHA])).convert("RGBa"))
SIZE = {256: 48, 257: 32}
COLOUR = {**SIZE, 258: [8] * 3, 277: 3}


def tiff(array, **options):
    return written(tifffile.imwrite, array, metadata=None, **options)


def narrow(bits, photometric):
    ramp = np.tile(np.arange(48, dtype=np.uint8) % 2**bits, (32, 1))
    return handmade_tiff([imagecodecs.packints_encode(ramp, bits)], {**SIZE, 258: bits, 262: photometric})


def subsampled(across, down, tags, compress=bytes):
    blocks = (
        YCBCR.reshape(32 // down, down, 48 // across, across, 3).swapaxes(1, 2).reshape(-1, down * across, 3)
    )
    strip = np.column_stack([blocks[..., 0], blocks[:, 0, 1:]]).tobytes()
    return handmade_tiff([compress(strip)], {**COLOUR, 262: 6, **tags})


def jpeg(array, **options):
    """Without the JFIF segment, which libtiff does not write."""
    data = imagecodecs.jpeg8_encode(np.ascontiguousarray(array), level=98, **options)
    return data[:2] + data[20:] if data[6:10] == b"JFIF" else data


def old_jpeg():
    """The strip is the scan alone, and another tag points to the headers."""
    data = imagecodecs.jpeg8_encode(RGB, level=98)
    head = data.index(b"\xff\xda") + 14
    places = {513: lambda at: at[0], 514: head, 273: lambda at: at[0] + head, 279: len(data) - head}
    return handmade_tiff([data], {**COLOUR, 259: 6, 262: 6, 278: 32, **places})


def jpeg_2000(array, code, photometric, description=b"scan\0", **options):
    options = {"codecformat": "j2k", "mct": False, **options}
    strip = imagecodecs.jpeg2k_encode(array, level=0, **options)
    return handmade_tiff([strip], {**COLOUR, 259: code, 262: photometric, 270: description})


def jpeg_2000_422(code, photometric):
    """imagecodecs cannot subsample. At one resolution a channel is one packet, so three can be joined."""
    planes = YCBCR[..., 0], YCBCR[:, ::2, 1], YCBCR[:, ::2, 2]
    whole, *parts = (
        imagecodecs.jpeg2k_encode(
            np.ascontiguousarray(array), level=0, codecformat="j2k", mct=False, resolutions=1
        )
        for array in (YCBCR, *planes)
    )
    head = bytearray(whole[: whole.index(b"\xff\x93") + 2])
    head[46] = head[49] = 2  # the steps across of Cb and Cr
    head[-8:-4] = bytes(4)  # the tile's length, which may be left open
    packets = b"".join(part[part.index(b"\xff\x93") + 2 : -2] for part in parts)
    return handmade_tiff(
        [bytes(head) + packets + b"\xff\xd9"], {**COLOUR, 259: code, 262: photometric, 530: [2, 1]}
    )


# Pillow shows these, and is the judge.
VIEWED = {
    "2-bit gray": narrow(2, 1),
    "4-bit gray": narrow(4, 1),
    "4-bit, white is zero": narrow(4, 0),
    "premultiplied": tiff(PREMULTIPLIED, photometric="rgb", extrasamples=["assocalpha"]),
    "brighter than its alpha": tiff(
        samples(shape=(32, 48, 4)), photometric="rgb", extrasamples=["assocalpha"]
    ),
    "RGBX": tiff(np.dstack([RGB, ALPHA]), photometric="rgb", extrasamples=["unspecified"]),
    "RGBA and a band": tiff(np.dstack([PREMULTIPLIED, ALPHA]), photometric="rgb", extrasamples=[1, 0]),
    "CMYK and a band": tiff(
        samples(shape=(32, 48, 5)), photometric="separated", extrasamples=[0], planarconfig=1
    ),
    "palette and alpha": saved(Image.fromarray(RGB).quantize(9).convert("PA"), "TIFF"),
    "CIELAB": saved(Image.fromarray(RGB).convert("LAB"), "TIFF"),
}
# These hold RGB, but for rounding and for what their codecs lose.
CODED = {
    "YCbCr": saved(Image.fromarray(RGB).convert("YCbCr"), "TIFF"),
    "YCbCr with no subsampling tag": subsampled(1, 1, {}),
    "YCbCr in planes": tiff(
        np.moveaxis(YCBCR, -1, 0), photometric="ycbcr", planarconfig=2, compression="lzw"
    ),
    "YCbCr 4:2:0 by default": subsampled(2, 2, {259: 8}, zlib.compress),
    "YCbCr 4:2:2": subsampled(2, 1, {530: [2, 1]}),
    "JPEG": handmade_tiff([jpeg(RGB)], {**COLOUR, 259: 7, 262: 6}),
    "JPEG with an RGB tag": handmade_tiff([jpeg(RGB)], {**COLOUR, 259: 7, 262: 2}),
    "JPEG of RGB with a subsampling tag": handmade_tiff(
        [jpeg(RGB, colorspace="RGB", outcolorspace="RGB")], {**COLOUR, 259: 7, 262: 2, 530: [2, 2]}
    ),
    "JPEG of RGB planes": handmade_tiff(
        [jpeg(RGB[..., n]) for n in range(3)], {**COLOUR, 259: 7, 262: 2, 284: 2}
    ),
    "JPEG of YCbCr planes": handmade_tiff(
        [jpeg(YCBCR[..., n]) for n in range(3)], {**COLOUR, 259: 7, 262: 6, 284: 2, 530: [1, 1]}
    ),
    "old JPEG": old_jpeg(),
    "JPEG 2000 of YCbCr": jpeg_2000(YCBCR, 34712, 6),
    "JPEG 2000 that says YCbCr itself": jpeg_2000(YCBCR, 34712, 6, codecformat="jp2", colorspace=3),
    "Aperio's YCbCr": jpeg_2000(YCBCR, 33003, 2),
    "Aperio's YCbCr by its description": jpeg_2000(YCBCR, 33003, 2, b"Aperio Image Library\0", mct=True),
    "Aperio's 4:2:2": jpeg_2000_422(33003, 2),
    "JPEG 2000 of 4:2:2": jpeg_2000_422(34712, 6),
    "Aperio's RGB": jpeg_2000(RGB, 33005, 2),
    "RGB under Aperio's code": jpeg_2000(RGB, 33003, 2, mct=True),
}


def shown(file):
    with Image.open(io.BytesIO(file) if isinstance(file, bytes) else file) as image:
        return np.asarray(image.convert("RGB" if image.mode == "LAB" else "RGBA")).astype(int)


def require_pillow_for(name):
    """Pillow 11 cannot read YCbCr that is not compressed, even if it wrote it."""
    if name.startswith("YCbCr") and PIL.__version__.startswith("11."):
        pytest.skip("Pillow is too old to judge")


def packed(folder, data, **options):
    (folder / "a.tif").write_bytes(data)
    assert gpucodec.compress_collection(folder / "a.tif", folder / "a.gpc", **options).ok
    return folder / "a.gpc"


def unpacked(copy, name, **options):
    assert gpucodec.decompress_collection(copy, copy.with_name(name), **options).ok
    return copy.with_name(name)


@pytest.mark.parametrize("name", VIEWED)
def test_the_copy_shows_what_pillow_shows_and_restores_every_sample(tmp_path, name):
    copy, expected = packed(tmp_path, VIEWED[name]), shown(VIEWED[name])
    np.testing.assert_array_equal(shown(copy), expected)
    back = unpacked(copy, "b.tif")
    np.testing.assert_array_equal(shown(back), expected)
    np.testing.assert_array_equal(tifffile.imread(back), tifffile.imread(io.BytesIO(VIEWED[name])))
    if gpucodec.info(copy.read_bytes()).colour != "other":
        np.testing.assert_array_equal(shown(saved(gpucodec.decode(copy.read_bytes()))), expected)
        np.testing.assert_array_equal(shown(unpacked(copy, "b.png")), expected)


@pytest.mark.parametrize("name", CODED)
def test_any_coding_of_colour_gives_rgb_and_a_file_that_others_read(name):
    require_pillow_for(name)
    contents, back = read(CODED[name]), rewritten(CODED[name])
    (page,) = contents.pages
    assert page.colour == "rgb"
    assert np.abs(page.array.astype(int) - RGB).mean() < 3  # a wrong colour space is off by over 50
    if name.startswith(("YCbCr 4", "old")):
        by_libtiff = imagecodecs.tiff_decode(CODED[name], asrgb=True)[..., :3]
        assert np.abs(page.array.astype(int) - by_libtiff).max() <= 1
    assert np.abs(shown(back)[..., :3] - page.array).max() <= 2
    assert np.abs(imagecodecs.tiff_decode(back, asrgb=True)[..., :3].astype(int) - page.array).max() <= 2
    assert tifffile.imread(io.BytesIO(back)).size == RGB.size
    np.testing.assert_array_equal(read(back).pages[0].array, page.array)
    assert not [each for each in contents.dropped if "bytes" in each]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_ycbcr_beyond_rgb_comes_back_exactly(tmp_path, dtype):
    array = samples(dtype=dtype)
    copy = packed(tmp_path, tiff(array, photometric="ycbcr", subsampling=(1, 1), byteorder=">"))
    np.testing.assert_array_equal(tifffile.imread(unpacked(copy, "b.tif")), array)


def test_ycbcr_follows_its_own_weights_and_ranges():
    weights = (529, 5, 3, (2126, 10000, 7152, 10000, 722, 10000))
    ranges = [16, 1, 235, 1, 128, 1, 240, 1, 128, 1, 240, 1]
    data = written(tifffile.imwrite, YCBCR, photometric="ycbcr", subsampling=(1, 1), extratags=[weights])
    with tifffile.TiffFile(file := io.BytesIO(data)) as source:
        source.pages[0].tags[532].overwrite(ranges)
    expected = imagecodecs.tiff_decode(file.getvalue(), asrgb=True)[..., :3]
    assert np.abs(expected.astype(int) - RGB).mean() > 5
    # libtiff rounds Y, Cb and Cr down after scaling them, and the blue has nearly twice the error of Cb.
    assert np.abs(read(file.getvalue()).pages[0].array.astype(int) - expected).max() <= 3


@pytest.mark.parametrize("name", ["4-bit, white is zero", "premultiplied", "YCbCr"])
def test_a_lossy_or_reduced_copy_is_restored_in_the_source_s_terms(tmp_path, name):
    data = (VIEWED | CODED)[name]
    copy = packed(tmp_path, data, max_error=1, transform="cdf53")
    source = tifffile.imread(io.BytesIO(data))
    assert np.abs(tifffile.imread(unpacked(copy, "b.tif")).astype(int) - source).max() <= 2
    assert tifffile.imread(unpacked(copy, "c.tif", reduce=1)).shape == source[::2, ::2].shape


@pytest.mark.parametrize("name", ["4-bit gray", "premultiplied", "YCbCr"])
def test_a_copy_that_holds_the_coded_samples_is_shown_and_restored_alike(tmp_path, monkeypatch, name):
    """Release 0.1 stored such copies."""
    require_pillow_for(name)
    data = (VIEWED | CODED)[name]
    with monkeypatch.context() as patch:
        patch.setattr(tiff_colour, "is_coded", lambda *_: False)
        copy, coded = packed(tmp_path, data), read(data)
    source = tifffile.imread(io.BytesIO(data))
    np.testing.assert_array_equal(gpucodec.decode(copy.read_bytes()), source)
    np.testing.assert_array_equal(tifffile.imread(unpacked(copy, "b.tif")), source)
    for view in (copy, unpacked(copy, "b.png")):
        assert np.abs(shown(view) - shown(data)).max() <= 2
    today, converted = read(data), _files.as_shown(coded)
    assert converted.metadata == today.metadata
    np.testing.assert_array_equal(converted.pages[0].array, today.pages[0].array)
    assert _files.as_shown(today) is today


def test_samples_that_do_not_fill_their_dtype_are_not_dark(tmp_path):
    data = tiff(RGB.astype(np.uint16) << 4, photometric="rgb", bitspersample=12)
    assert appearance.white_of(np.uint16, read(data).metadata) == 4095
    np.testing.assert_array_equal(shown(packed(tmp_path, data))[..., :3], RGB)
    pgm = b"P5 3 1 20\n\0\7\x14"
    (folder := tmp_path / "pgm").mkdir()
    np.testing.assert_array_equal(shown(packed(folder, pgm)), shown(pgm))
