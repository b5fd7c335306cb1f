import copy
import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageFile, ImageOps, ImageSequence
from support.scenes import scene

import gpucodec
import gpucodec.pillow
from gpucodec._api.pages import Page, Pages


def saved(image, **options):
    image.save(file := io.BytesIO(), "GPC", **options)
    return file.getvalue()


def opened(data):
    return Image.open(io.BytesIO(data))


@pytest.fixture
def photo():
    return Image.fromarray(scene(201, 300))


@pytest.mark.parametrize(
    "mode", ["1", "L", "LA", "RGB", "RGBA", "CMYK", "YCbCr", "LAB", "HSV", "I;16", "I", "F"]
)
def test_every_mode_comes_back_exactly(tmp_path, mode):
    image = Image.frombytes(mode, (24, 3), np.random.default_rng(0).bytes(24 * 3 * 4))
    image.save(tmp_path / "a.gpc")
    with Image.open(tmp_path / "a.gpc") as back:
        assert (back.format, back.mode, back.size, back.n_frames) == ("GPC", mode, (24, 3), 1)
        assert back.tobytes() == image.tobytes()


def test_a_palette_image_opens_as_its_colours(photo):
    image = photo.quantize(16)
    assert opened(saved(image)).tobytes() == image.convert("RGB").tobytes()
    image.info["transparency"] = 3
    assert opened(saved(image)).tobytes() == image.convert("RGBA").tobytes()


@pytest.mark.parametrize("transform", ["cdf53", "palette"])
@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("png", {}),
        ("png", {"transparency": 3}),
        ("png", {"transparency": b"\xff\x80\0"}),
        ("gif", {"transparency": 0}),
        ("bmp", {}),
        ("tif", {}),
    ],
    ids=str,
)
def test_draft_gives_the_source_s_palette_image(tmp_path, transform, suffix, options):
    mask = Image.fromarray(scene(30, 40, 0) // 24)
    mask.putpalette([value for entry in range(12) for value in (entry // 2 * 40, 0, 90)])  # pairs are alike
    mask.save(path := tmp_path / f"mask.{suffix}", **options)
    assert gpucodec.compress_collection(path, tmp_path / "mask.gpc", transform=transform).ok
    with Image.open(path) as source, Image.open(tmp_path / "mask.gpc") as image:
        assert image.draft("P", None) == ("P", (0, 0, 40, 30))
        assert (image.mode, image.info.get("transparency")) == ("P", source.info.get("transparency"))
        for each in (image, pickle.loads(pickle.dumps(image))):
            assert each.tobytes() == source.tobytes()
            assert each.convert("RGBA").tobytes() == source.convert("RGBA").tobytes()


def test_draft_leaves_the_mode_of_a_file_without_indices(photo):
    exact = saved(photo.quantize(16))
    for data in (saved(photo), saved(photo.quantize(16), bpp=1), gpucodec.truncate(exact, bpp=1)):
        image = opened(data)
        assert (image.draft("P", None), image.mode) == (None, "RGB")
        assert image.tobytes() == gpucodec.decode(data).tobytes()


def test_each_frame_is_drafted_by_itself(tmp_path, photo):
    frames = [photo.quantize(count) for count in (5, 9)]
    frames[0].save(tmp_path / "a.tif", append_images=frames[1:], save_all=True)
    assert gpucodec.compress_collection(tmp_path / "a.tif", tmp_path / "a.gpc").ok
    with Image.open(tmp_path / "a.gpc") as image:
        for frame, expected in zip(ImageSequence.Iterator(image), frames, strict=True):
            assert (frame.mode, frame.palette) == ("RGB", None)
            frame.draft("P", None)
            assert frame.tobytes() == expected.tobytes()
            assert frame.convert("RGB").tobytes() == expected.convert("RGB").tobytes()


def test_a_thumbnail_of_a_palette_page_keeps_its_thin_lines():
    lines = np.zeros((64, 64), np.uint8)
    lines[1::2] = 255
    image = opened(gpucodec.encode(lines, transform="palette"))
    image.thumbnail((8, 8))
    assert abs(np.asarray(image) - 127.5).max() < 2


def test_opening_reads_only_the_header_and_the_metadata(photo):
    class Counting(io.BytesIO):
        count = 0

        def read(self, *size):
            data = super().read(*size)
            self.count += len(data)
            return data

    image = Image.open(
        file := Counting(saved(photo, icc_profile=b"profile")), formats=["GPC"]
    )  # others probe
    assert (image.size, image.mode, image.info["icc_profile"]) == ((300, 201), "RGB", b"profile")
    assert file.count < 200
    assert image.tobytes() == photo.tobytes()


@pytest.mark.parametrize("target", [{}, {"bpp": 1}])
def test_icc_and_exif_pass_from_a_jpeg_and_on_to_a_png(photo, target):
    exif = Image.Exif()
    exif[274], exif[271] = 6, "maker"
    photo.save(jpeg := io.BytesIO(), "JPEG", exif=exif, icc_profile=b"profile", dpi=(300, 300))
    data = saved(Image.open(jpeg), **target)
    assert gpucodec.info(data).orientation == 6
    image = opened(data)
    assert (dict(image.getexif()), image.info["dpi"]) == (dict(exif), (300, 300))
    image.save(png := io.BytesIO(), "PNG")
    assert Image.open(png).info["icc_profile"] == b"profile"
    upright = gpucodec.info(saved(ImageOps.exif_transpose(image)))
    assert (upright.shape, upright.orientation) == ((300, 201, 3), 1)
    assert not {"icc", "exif"} & set(gpucodec.info(saved(image, icc_profile=None, exif=b"")).metadata)


@pytest.mark.parametrize(
    ("mode", "options"),
    [("RGB", {}), ("RGB", {"progressive": True, "subsampling": 0}), ("L", {}), ("CMYK", {})],
    ids=str,
)
def test_a_repacked_jpeg_opens_as_the_jpeg_does(photo, mode, options):
    exif = Image.Exif()
    exif[274] = 6
    notes = {"exif": exif, "icc_profile": b"profile", "dpi": (300, 150), "comment": b"hi", "xmp": b"<x/>"}
    photo.convert(mode).save(jpeg := io.BytesIO(), "JPEG", **notes, **options)
    data = gpucodec.from_jpeg(jpeg.getvalue())
    found, expected = opened(data), Image.open(jpeg)
    assert (found.mode, found.size) == (expected.mode, expected.size)
    assert found.info == {name: expected.info[name] for name in notes}
    np.testing.assert_array_equal(ImageOps.exif_transpose(found), ImageOps.exif_transpose(expected))

    found, expected = opened(data), Image.open(jpeg)
    assert found.draft(None, (70, 40)) == expected.draft(None, (70, 40))
    assert np.abs(np.asarray(found, int) - expected).mean() < 2


@pytest.mark.parametrize(
    "options", [{"bpp": 0.5}, {"size": 900, "transform": "dct8"}, {"psnr": 35}, {"max_error": 2}], ids=str
)
def test_save_takes_the_options_of_encode(photo, options):
    assert saved(photo, **options) == gpucodec.encode(np.asarray(photo), **options)


def test_a_wrong_option_leaves_no_file(tmp_path, photo):
    with pytest.raises(gpucodec.ArgumentError, match="bpp"):
        photo.save(tmp_path / "a.gpc", bpp=-1)
    assert not list(tmp_path.iterdir())


def test_thumbnail_decodes_a_reduced_picture(photo):
    data = saved(photo)
    image = opened(data)
    assert image.draft(None, (70, 40)) == ("RGB", (0, 0, 75, 50.25))
    assert image.draft(None, (10, 10)) is None
    np.testing.assert_array_equal(image, gpucodec.decode(data, reduce=2))

    expected = image.resize((30, 20), box=(0, 0, 75, 50.25), reducing_gap=2)
    (image := opened(data)).thumbnail((30, 25))
    assert image.tobytes() == expected.tobytes()
    photo.thumbnail((30, 25))
    assert np.abs(np.asarray(image, int) - photo).mean() < 4


def test_a_thumbnail_shows_no_colour_that_alpha_hides():
    samples = np.zeros((128, 128, 4), "uint8")
    samples[:, :61], samples[:, 61:] = (0, 0, 255, 255), (255, 0, 0, 0)
    (image := opened(gpucodec.encode(samples))).thumbnail((8, 8))
    assert not np.asarray(image)[..., 0].any()


def test_frames_of_any_size_and_mode_are_pages(tmp_path, photo):
    frames = [photo, photo.convert("L").resize((9, 7)), photo.convert("RGBA")]
    photo.save(tmp_path / "a.gpc", append_images=frames[1:])
    with Image.open(tmp_path / "a.gpc") as image:
        assert image.is_animated
        assert [each.tobytes() for each in ImageSequence.Iterator(image)] == [
            each.tobytes() for each in frames
        ]
        image.seek(1)
        assert saved(image) == saved(frames[1])
        assert saved(image, save_all=True) == (tmp_path / "a.gpc").read_bytes()
        assert (image.tell(), image.mode, image.size) == (1, "L", (9, 7))
        with pytest.raises(EOFError):
            image.seek(3)


def test_frames_survive_saving_over_their_own_file(tmp_path, photo):
    photo.save(path := tmp_path / "a.gpc", append_images=[photo.rotate(180)])
    before = path.read_bytes()
    with Image.open(path) as image:
        image.save(path, save_all=True)
    assert path.read_bytes() == before


def test_arrays_in_other_layouts_open():
    picture = scene(20, 30)
    np.testing.assert_array_equal(opened(gpucodec.encode(picture.transpose(2, 0, 1))), picture)
    np.testing.assert_array_equal(opened(gpucodec.encode(picture[0, :, 0])), picture[:1, :, 0])
    stack = opened(gpucodec.encode(np.stack([picture, ~picture])))
    stack.seek(1)
    np.testing.assert_array_equal(stack, ~picture)


@pytest.mark.parametrize("shape", [(20, 20, 13), (0, 5), (0, 20, 20)])
def test_what_pillow_cannot_hold_is_an_os_error(shape):
    with pytest.raises(OSError, match=r"gpucodec\.decode|empty"):
        opened(gpucodec.encode(np.zeros(shape, "uint8")))


def test_an_opened_image_is_like_any_other(tmp_path, photo):
    photo.save(path := tmp_path / "a.gpc")
    image = Image.open(path)
    file = image.fp
    assert pickle.loads(pickle.dumps(image)).tobytes() == copy.deepcopy(image).tobytes() == photo.tobytes()
    assert file.closed
    image = Image.open(path)
    image.putpixel((0, 0), (1, 2, 3))
    image.save(path)
    with Image.open(path) as image:
        assert image.getpixel((0, 0)) == (1, 2, 3)
    (image := Image.open(path)).close()
    with pytest.raises(ValueError, match="closed"):
        image.load()


def test_damage_is_an_os_error_and_a_cut_file_loads_on_request(photo, monkeypatch):
    data = saved(photo, icc_profile=b"profile")
    opened(data).verify()
    for broken in (data[:-99] + bytes([data[-99] ^ 1]) + data[-98:], data[:5000], data + b"\0"):
        for step in ("load", "verify"):
            with pytest.raises(OSError, match=r"damaged|cut short|extra bytes"):
                getattr(opened(broken), step)()
    with pytest.raises(OSError, match="inside its header"):
        opened(data[:9])
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    np.testing.assert_array_equal(opened(data[:5000]), gpucodec.decode(data, max_bytes=5000))


def test_pillow_s_limit_on_pixels_holds_for_every_frame(monkeypatch):
    image = opened(gpucodec.encode(Pages((Page(scene(4, 4)), Page(scene(40, 40))))))
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    with pytest.raises(Image.DecompressionBombError):
        image.seek(1)


@pytest.mark.parametrize(
    "mode", ["1", "L", "LA", "La", "P", "PA", "RGB", "RGBA", "RGBa", "CMYK", "I;16B", "F"]
)
def test_encode_and_save_store_the_same_page(photo, mode):
    image = (
        photo.quantize(9).convert(mode)
        if mode.startswith("P")
        else Image.frombytes(mode, (24, 9), photo.tobytes())
    )
    encoded, by_plugin = gpucodec.encode(image), saved(image)
    assert gpucodec.info(encoded).colour == gpucodec.info(by_plugin).colour
    np.testing.assert_array_equal(gpucodec.decode(encoded), gpucodec.decode(by_plugin))


@pytest.mark.parametrize(("mode", "key"), [("RGB", (1, 2, 3)), ("L", 0)])
def test_encode_keeps_the_shape_and_warns_of_a_transparency_key_that_save_keeps(photo, mode, key):
    image = photo.convert(mode)
    image.info["transparency"] = key
    with pytest.warns(UserWarning, match=f'transparency key.*convert."{mode}A"'):
        np.testing.assert_array_equal(gpucodec.decode(gpucodec.encode(image)), image)
    assert opened(saved(image)).tobytes() == image.convert(f"{mode}A").tobytes()


def test_the_spare_channel_of_rgbx_is_no_alpha(photo):
    image = Image.frombytes("RGBX", (24, 9), photo.tobytes())
    data = gpucodec.encode(image)
    assert (gpucodec.info(data).shape, gpucodec.info(data).colour) == ((9, 24, 4), "other")
    assert opened(data).tobytes() == opened(saved(image)).tobytes() == image.convert("RGB").tobytes()


def test_encode_of_an_image_imports_no_reader_of_files():
    code = "import sys, gpucodec, PIL.Image; gpucodec.encode(PIL.Image.new('P', (9, 9))); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "gpucodec._files.pillow_images" in modules
    assert not {"imagecodecs", "tifffile"} & set(modules)
