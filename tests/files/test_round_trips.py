"""Files of kinds that the public set lacks, read and written back."""

import io
import struct

import imagecodecs
import numpy as np
import png
import pytest
import tifffile
from PIL import Image, ImageCms, ImageSequence
from support.image_files import read, samples, saved

from gpucodec import _files
from gpucodec._api.pages import Page
from gpucodec._files import pillow_images
from gpucodec._files.contents import LOSSLESS_ONLY, ImageContents

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def restored(data, kind=None):
    contents = read(data)
    assert kind in (None, _files.format_for(contents))
    return io.BytesIO(_files.write(contents, _files.format_for(contents)))


def tiff(*arrays, **options):
    file = io.BytesIO()
    writer_options = {
        name: options.pop(name) for name in ("byteorder", "bigtiff", "imagej") if name in options
    }
    with tifffile.TiffWriter(file, **writer_options) as writer:
        for array in arrays:
            writer.write(array, **options)
    return file.getvalue()


def camera_exif():
    exif = Image.Exif()
    exif[274], exif[271] = 6, "Maker"
    exif.get_ifd(0x8769)[36867] = "2020:01:02 03:04:05"
    exif.get_ifd(0x8825)[1] = "N"
    return exif


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "WEBP", "AVIF", "CMYK JPEG"])
def test_the_profile_exif_and_orientation_survive(kind):
    image = Image.fromarray(samples()).convert("CMYK" if kind == "CMYK JPEG" else "RGB")
    data = saved(image, kind.split()[-1], icc_profile=PROFILE, exif=camera_exif().tobytes())
    contents = read(data)
    assert (contents.metadata["icc"], contents.pages[0].orientation) == (PROFILE, 6)
    assert "exif" in contents.metadata
    back = Image.open(restored(data))
    assert back.info["icc_profile"] == PROFILE
    assert (back.getexif()[274], back.getexif()[271]) == (6, "Maker")
    assert back.getexif().get_ifd(0x8769)[36867] == "2020:01:02 03:04:05"
    assert back.getexif().get_ifd(0x8825)[1] == "N"


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "BMP", "GIF"])
def test_labels_that_share_a_palette_colour_keep_their_indices(kind):
    labels = samples(shape=(9, 13)) % 5
    image = Image.fromarray(labels).convert("P")
    image.putpalette([9, 0, 0, 0, 9, 0, 9, 0, 0, 0, 9, 0, 9, 0, 0])
    data = saved(image, kind, optimize=False)
    assert np.array_equal(read(data).pages[0].array, np.asarray(image.convert("RGB")))
    assert np.array_equal(np.asarray(Image.open(restored(data))), labels)


@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
def test_a_lossy_copy_of_a_palette_image_is_written_in_full_colour(kind):
    contents = read(saved(Image.fromarray(samples()).quantize(8), kind))
    blurred = samples(1)
    metadata = {name: value for name, value in contents.metadata.items() if name not in LOSSLESS_ONLY}
    data = _files.write(ImageContents((Page(blurred, -1, "rgb"),), metadata, exact=False), kind.lower())
    assert np.array_equal(np.asarray(Image.open(io.BytesIO(data))), blurred)


def test_a_transparency_key_becomes_alpha_and_then_a_key_again():
    array = samples()
    data = saved(array, transparency=tuple(array[2, 3].tolist()))
    assert np.argwhere(read(data).pages[0].array[..., 3] == 0).tolist() == [[2, 3]]
    back = Image.open(restored(data))
    assert (back.mode, back.info["transparency"]) == ("RGB", tuple(array[2, 3]))


@pytest.mark.parametrize(
    ("kind", "options"),
    [("PNG", {}), ("PNG", {"default_image": True}), ("GIF", {}), ("WEBP", {"lossless": True}), ("AVIF", {})],
)
def test_an_animation_keeps_its_frames_and_their_times(kind, options):
    arrays = [samples() // 64 * 64 for _ in range(3)]
    arrays[1][4:9, 5:7], arrays[2][1:3] = 255, 0
    first, *rest = map(Image.fromarray, arrays)
    data = saved(first, kind, save_all=True, append_images=rest, duration=[40, 250, 70], **options)

    def shown(file):
        frames = ImageSequence.Iterator(Image.open(file))
        return [(frame.convert("RGBA").tobytes(), frame.info.get("duration")) for frame in frames]

    assert len(read(data).pages) == 3
    assert shown(restored(data, "png")) == shown(io.BytesIO(data))


@pytest.mark.parametrize(("depth", "channels"), [(1, 1), (4, 1), (8, 3), (16, 4)])
@pytest.mark.parametrize("interlace", [False, True])
def test_a_large_png_has_the_samples_that_were_written(depth, channels, interlace):
    array = samples(shape=(301, 1001 // depth, channels), dtype=np.uint16) >> (16 - depth)
    options = {
        "greyscale": channels == 1,
        "alpha": channels == 4,
        "interlace": interlace,
        "chunk_limit": 5000,
    }
    file = io.BytesIO()
    png.Writer(*array.shape[1::-1], bitdepth=depth, **options).write(file, array.reshape(301, -1).tolist())
    assert np.array_equal(
        np.atleast_3d(read(file.getvalue()).pages[0].array), array * (17 if depth == 4 else 1)
    )


def test_a_16_bit_animation_keeps_every_bit():
    stack = samples(shape=(3, 8, 9, 3), dtype=np.uint16)
    back = restored(imagecodecs.apng_encode(stack), "png")
    assert np.array_equal(imagecodecs.apng_decode(back.read()), stack)


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_avif_keeps_every_bit_and_its_white(bits):
    array = samples(dtype=np.uint16) >> (16 - bits)
    data = imagecodecs.avif_encode(array, level=100, bitspersample=bits, speed=10)
    with tifffile.TiffFile(restored(data, "tiff")) as file:
        assert file.pages[0].bitspersample == bits
        assert np.array_equal(file.asarray(), imagecodecs.avif_decode(data))


def test_both_views_of_a_stereo_jpeg_are_kept():
    data = saved(samples(0), "MPO", save_all=True, append_images=[Image.fromarray(samples(1))])
    views = [np.asarray(view) for view in ImageSequence.Iterator(Image.open(io.BytesIO(data)))]
    with tifffile.TiffFile(restored(data, "tiff")) as file:
        assert np.array_equal([page.asarray() for page in file.pages], views)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "GIF"])
def test_a_video_clip_behind_the_picture_is_kept(kind):
    clip = b"\0\0\0\x18ftypmp42" + samples().tobytes()
    back = restored(saved(samples(), kind) + clip)
    assert back.getvalue().endswith(clip)
    assert np.array_equal(
        np.asarray(Image.open(back)), np.asarray(Image.open(io.BytesIO(saved(samples(), kind))))
    )


def test_a_jpeg_keeps_its_resolution_comment_and_xmp():
    back = Image.open(restored(saved(samples(), "JPEG", dpi=(300, 150), comment=b"hello", xmp=b"<x/>")))
    assert np.round(back.info["dpi"]).tolist() == [300, 150]
    assert (back.info["Comment"], back.info["xmp"]) == ("hello", b"<x/>")


TIFFS = {
    "big-endian": tiff(samples(dtype=np.uint16), byteorder=">", compression="lzw", predictor=True),
    "bigtiff": tiff(samples(dtype=np.int16), bigtiff=True, photometric="rgb", compression="zlib"),
    "float": tiff(samples(dtype=np.float32), photometric="rgb", compression="zlib", predictor=True),
    "half": tiff(samples(shape=(5, 7), dtype=np.float16), byteorder=">"),
    "wide": tiff(samples(shape=(5, 7), dtype=np.int64)),
    "bands": tiff(samples(shape=(13, 20, 9)), photometric="minisblack", planarconfig="separate"),
    "volume": tiff(samples(shape=(5, 32, 32)), photometric="minisblack", volumetric=True, tile=(2, 16, 16)),
    "unequal pages": tiff(
        samples(), samples(shape=(3, 5), dtype=np.uint16), samples(shape=(9, 9), dtype=bool)
    ),
    "12 bits": tiff(samples(shape=(5, 7), dtype=np.uint16) >> 4, bitspersample=12),
    "white is zero": tiff(samples(shape=(5, 7), dtype=np.uint16), photometric="miniswhite"),
    "jpeg": tiff(samples(), compression="jpeg"),
    "lab": tiff(samples(), photometric="cielab"),
    "hyperstack": tiff(samples(shape=(3, 2, 8, 9), dtype=np.uint16), imagej=True),
    "hyperstack behind one page": tiff(
        samples(shape=(3, 2, 8, 9), dtype=np.uint16), imagej=True, truncate=True, byteorder=">"
    ),
    "stack behind one page": tiff(samples(shape=(5, 8, 9)), photometric="minisblack", truncate=True),
    "many strips": tiff(samples(shape=(700, 400)), compression="zstd"),
}


@pytest.mark.parametrize("name", TIFFS)
def test_a_tiff_keeps_every_series(name):
    with (
        tifffile.TiffFile(io.BytesIO(TIFFS[name])) as before,
        tifffile.TiffFile(restored(TIFFS[name])) as after,
    ):
        for old, new in zip(before.series, after.series, strict=True):
            assert (new.shape, new.dtype, new.axes) == (old.shape, old.dtype, old.axes)
            assert new.asarray().tobytes() == old.asarray().tobytes()


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
@pytest.mark.parametrize(
    "description",
    ["ImageJ=1.54\nimages=40\n", '{"shape": [40, 24, 32, 3]}', '{"shape": [96, 128, 3]}', '{"shape"'],
)
def test_one_plane_saved_out_of_a_stack_or_resized_is_one_page(description, compression):
    data = saved(samples(), "TIFF", description=description, compression=compression)
    assert len(read(data).pages) == len(read(restored(data).getvalue()).pages) == 1


def test_white_is_zero_is_stored_as_it_is_shown():
    assert np.array_equal(
        read(TIFFS["white is zero"]).pages[0].array, ~samples(shape=(5, 7), dtype=np.uint16)
    )


def test_a_pyramid_and_unknown_tags_survive():
    file, scale = io.BytesIO(), (33550, "d", 3, (10.0, 10.0, 0.0), True)
    with tifffile.TiffWriter(file) as writer:
        writer.write(samples(0, (32, 32, 3)), subifds=2, extratags=[scale], description="slide 7")
        writer.write(samples(1, (16, 16, 3)), subfiletype=1)
        writer.write(samples(2, (8, 8, 3)), subfiletype=1)
    with tifffile.TiffFile(restored(file.getvalue())) as back:
        (page,) = back.pages
        assert (page.tags[33550].value, page.description) == (scale[3], "slide 7")
        assert np.array_equal(page.pages[1].asarray(), samples(2, (8, 8, 3)))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"P1\n# c\n3 1\n10 1\n", [[False, True, False]]),
        (b"P2 2 1 1000 # c\n 7 1000\n", [[7, 1000]]),
        (b"P3 1 1 15\n1 2 15", [[[1, 2, 15]]]),
        (b"P4 9 1\n\x7f\x00", [[True, *[False] * 7, True]]),
        (b"P5 2 1 255\n\n ", [[10, 32]]),
        (b"P5\r\n2 1\r\n255\r\nab", [[97, 98]]),
        (b"P5 1 1 4095\n\x0f\xfe", [[4094]]),
        (
            b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 4\nMAXVAL 255\nTUPLTYPE RGB_ALPHA\nENDHDR\nabcd",
            [[[97, 98, 99, 100]]],
        ),
        (b"PF 1 2 1.0\n" + struct.pack(">6f", 1, 2, 3, 4, 5, 6), [[[4, 5, 6]], [[1, 2, 3]]]),
    ],
)
def test_pnm_samples_are_never_rescaled(data, expected):
    assert read(data).pages[0].array.tolist() == expected
    back = restored(data)
    found = tifffile.imread(back) if back.getvalue().startswith(b"II") else np.asarray(Image.open(back))
    assert found.tolist() == expected


def test_each_image_of_a_pnm_file_is_a_page():
    assert [page.array.tolist() for page in read(b"P5 1 1 255\naP5 2 1 255\nbc").pages] == [
        [[97]],
        [[98, 99]],
    ]


@pytest.mark.parametrize(
    "array",
    [
        samples(),
        np.asfortranarray(samples(dtype=np.int16)).astype(">i2"),
        samples(shape=(7,), dtype=bool),
        np.array([np.nan, -0.0, np.inf]),
        np.zeros((0, 3), np.uint8),
        np.array(7, np.uint16),
    ],
)
def test_npy_comes_back_byte_for_byte(array):
    file = io.BytesIO()
    np.save(file, array)
    np.save(file, samples(1))  # a second array, as a loop of np.save leaves it
    assert restored(file.getvalue(), "npy").getvalue() == file.getvalue()


def test_a_palette_index_beyond_the_palette_is_kept():
    file = io.BytesIO()
    png.Writer(3, 1, palette=[(1, 2, 3), (0, 0, 0)], bitdepth=2).write(file, [[0, 1, 3]])
    assert list(next(png.Reader(file=restored(file.getvalue())).read()[2])) == [0, 1, 3]


@pytest.mark.parametrize(
    "mode", ["1", "L", "LA", "RGB", "RGBA", "CMYK", "YCbCr", "LAB", "HSV", "I", "I;16", "F"]
)
def test_each_pillow_mode_becomes_a_page_and_comes_back(mode):
    size = len(Image.new(mode, (9, 5)).tobytes())
    image = Image.frombytes(mode, (9, 5), samples(shape=size).tobytes())
    contents = pillow_images.from_image(image, {"icc_profile": PROFILE, "exif": camera_exif()})
    back = pillow_images.to_image(contents.pages[0], contents.metadata)
    back.info = pillow_images.info_for(contents.metadata)
    assert (back.mode, back.tobytes()) == (mode, image.tobytes())
    assert (back.info["icc_profile"], back.getexif()[274], contents.pages[0].orientation) == (PROFILE, 6, 6)
