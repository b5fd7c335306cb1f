"""Nothing goes unsaid: what a copy will lack is named, and a fault beside the pixels is only warned of."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFile, PngImagePlugin
from support.image_files import gradient, handmade_tiff, read, rewritten, samples, saved, written

import gpucodec
import gpucodec.pillow
from gpucodec._files.contents import ImageError

GRAY = samples(shape=(6, 8))
IMAGE = Image.fromarray(gradient(6, 8))
PNG, GIF, BMP, WEBP, AVIF = (saved(IMAGE, kind) for kind in ("PNG", "GIF", "BMP", "WEBP", "AVIF"))
ROWS = b"".join(b"\0" + row.tobytes() for row in np.asarray(IMAGE))
SECRET = b"exposure=12ms; gain=3; stage=(104, 77)"
XMP = b'<x:xmpmeta><rdf:Description tiff:Orientation="6"/></x:xmpmeta>'


def chunk(name, body, crc=None):
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", crc or zlib.crc32(name + body))


def png_with(*chunks):
    return PNG[:33] + b"".join(chunks) + PNG[33:]


def png_of(pixels):
    return PNG[:33] + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")


def gray_tiff(tags=(), strips=None, **options):
    strips = strips or [GRAY[:3].tobytes(), GRAY[3:].tobytes()]
    layout = {256: 8, 257: 6, 258: 8, 262: 1, 278: 6 // len(strips)}
    return handmade_tiff(strips, {**layout, **dict(tags)}, **options)


def one_strip(compression, tags=(), cut=0):
    """A strip that Pillow compressed, at the end of a file. The last `cut` bytes are missing."""
    image = Image.fromarray(GRAY > 99 if compression == "group4" else GRAY)
    data = saved(image, "TIFF", compression=compression)
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        page = file.pages[0]
        coding = {258: page.bitspersample, 259: page.compression, 347: page.jpegtables}
        strip = data[page.dataoffsets[0] :][: page.databytecounts[0]]
    whole = gray_tiff({**coding, **dict(tags)}, [strip])
    return whole[: len(whole) - cut]


def webp_with(name, body):
    data = saved(IMAGE, "WEBP", xmp=b"<x/>") + name + struct.pack("<I", len(body)) + body
    return data[:4] + struct.pack("<I", len(data) - 8) + data[8:]


def bmp_with(header=b"", gap=b"", after=b""):
    """`header` follows the 40 bytes that every BMP's header has."""
    start = struct.pack("<II", 54 + len(header) + len(gap), 40 + len(header))
    return BMP[:10] + start + BMP[18:54] + header + gap + BMP[54:] + after


def v5(colour_space, size):
    return bytes(16) + colour_space + bytes(52) + struct.pack("<III", 124 + len(BMP[54:]), size, 0)


def in_mdat(extra):
    at = AVIF.rindex(b"mdat") - 4
    return AVIF[:at] + struct.pack(">I", len(AVIF) - at + len(extra)) + AVIF[at + 4 :] + extra


def pixels_in_pillow(data):
    with Image.open(io.BytesIO(data)) as image:
        return np.asarray(image.convert("RGB") if image.mode == "P" else image)


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "GIF", "BMP", "WEBP", "AVIF", "PPM"])
@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
def test_an_ordinary_file_gives_no_remark(kind, mode):
    exif = Image.Exif()
    exif[271] = "Maker"
    contents = read(
        saved(IMAGE.convert(mode), kind, exif=exif.tobytes(), xmp=b"<x/>", icc_profile=b"profile")
    )
    assert contents.dropped == contents.warnings == ()


@pytest.mark.parametrize(
    "data",
    [
        saved(IMAGE, "TIFF", save_all=True, append_images=[IMAGE] * 2),
        saved(IMAGE, "TIFF", save_all=True, append_images=[IMAGE] * 2, compression="tiff_lzw"),
        written(tifffile.imwrite, samples(shape=(5, 6, 8)), imagej=True, resolution=(3, 7)),
        written(
            tifffile.imwrite,
            samples(shape=(5, 6, 8, 3)),
            ome=True,
            rowsperstrip=2,
            bigtiff=True,
            byteorder=">",
        ),
        written(
            tifffile.imwrite, samples(shape=(5, 6, 8)), colormap=samples(shape=(3, 256), dtype=np.uint16)
        ),
    ],
    ids=["Pillow", "libtiff", "ImageJ", "OME", "palette"],
)
def test_the_litter_that_writers_leave_between_pages_gives_no_remark(data):
    assert not read(data).dropped


DROPPED = [
    (gray_tiff(gap=SECRET), "38 bytes that no tag accounts for"),
    (gray_tiff() + SECRET, "38 bytes that no tag accounts for"),
    (gray_tiff(strips=[GRAY.tobytes() + SECRET]), "38 bytes that no tag accounts for"),
    (gray_tiff({65420: 1}), "Hamamatsu NDPI's offset tags"),
    (png_with(chunk(b"dSIG", SECRET)), "a digital signature"),
    (png_with(chunk(b"iCCP", b"Studio B\0\0" + zlib.compress(b"data"))), "the name of the ICC profile"),
    (png_of(zlib.compress(ROWS) + SECRET), "surplus data after the last row of pixels"),
    (png_of(zlib.compress(ROWS + SECRET)), "surplus data after the last row of pixels"),
    (GIF[:-1] + b"!\xfe\2hi\0;", "comments after the first frame"),
    (GIF[:-1] + b"!\xff\x0bXMP DataXMP\4<x/>\0;", "XMP"),
    (GIF[:-1] + b"!\xff\x0bMICROSCOPE1\2hi\0;", "the application block MICROSCOPE1"),
    (GIF[:12] + b"\x71" + GIF[13:], "the aspect ratio of the pixels"),
    (saved(IMAGE, "GIF", save_all=True, append_images=[IMAGE.rotate(9)]), "the palettes of an animation"),
    (bmp_with(gap=SECRET), "38 bytes that no header accounts for"),
    (bmp_with(v5(b"KNIL", 6), after=b"a.icm\0"), "the path of a linked ICC profile"),
    (saved(samples(shape=(6, 8, 4)), "BMP"), "the fourth byte of each pixel"),
    (webp_with(b"PSAI", SECRET), "the PSAI chunk"),
    (webp_with(b"XMP ", b"<y/>"), "the XMP chunk"),
    (AVIF + struct.pack(">I", 46) + b"mpvd" + SECRET, "the mpvd box"),
    (in_mdat(SECRET), "38 bytes that no item accounts for"),
    (imagecodecs.avif_encode(np.asarray(IMAGE), primaries=9, transfer=16, speed=10), "other than sRGB"),
    (b"Pf 1 1 -0.25\n\0\0\0\0", "the scale factor"),
    (b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 1\nMAXVAL 255\nTUPLTYPE ELEVATION\nENDHDR\na", "the tuple type"),
]


@pytest.mark.parametrize(("data", "name"), DROPPED, ids=[name for _, name in DROPPED])
def test_what_a_copy_will_lack_is_named(data, name):
    (found,) = read(data).dropped
    assert found.endswith(name)


@pytest.mark.parametrize(
    "data",
    [
        BMP + SECRET,
        WEBP + SECRET,
        AVIF + SECRET,
        b"P5\n# " + SECRET + b"\n1 1 255\na",
        png_with(chunk(b"prVt", SECRET)),
        written(tifffile.imwrite, GRAY, description="first", metadata={"second": SECRET.decode()}),
    ],
    ids=["BMP", "WebP", "AVIF", "PNM", "PNG", "TIFF"],
)
def test_what_is_not_named_comes_back(data):
    assert not read(data).dropped
    assert SECRET in rewritten(data)


def test_the_profile_of_a_bmp_is_kept():
    contents = read(bmp_with(v5(b"DEBM", 7), after=b"profile"))
    assert (contents.metadata["icc"], contents.dropped) == (b"profile", ())


FORGIVEN = {
    "GIF with no end": (GIF[:-1], "no end marker"),
    "GIF with no last zero": (GIF[:-2], "no end marker"),
    "PNG with no end": (PNG[:-12], "no end marker"),
    "PNG with other bytes for an end": (PNG[:-12] + bytes(9) + SECRET, "no end marker"),
    "PNG cut in its last CRC": (PNG[:-14], "no end marker"),
    "PNG with no checksum": (png_of(zlib.compress(ROWS)[:-4]), "no checksum"),
    "PNG's end": (PNG[:-4] + bytes(4), "IEND chunk fails its CRC"),
    "PNG's text": (PNG[:-12] + chunk(b"tEXt", b"a\0b", crc=1) + PNG[-12:], "tEXt chunk fails its CRC"),
    "PNG's profile": (png_with(chunk(b"iCCP", b"a\0\0no zlib")), "iCCP chunk cannot be inflated"),
    "PNG's frames": (png_with(chunk(b"acTL", struct.pack(">II", 1, 0))), "declares 1 frames"),
    "BMP's profile": (bmp_with(v5(b"DEBM", 99)), "profile is cut short"),
    "long strip": (gray_tiff({279: [24, 9999]}), "runs past its end"),
    "short strip": (gray_tiff({279: [3, 3]}), "too small"),
    "no counts": (gray_tiff({279: None}), "no byte count"),
    "dangling tag": (gray_tiff({305: SECRET}).replace(b"\2\0\x26\0\0\0", b"\2\0\x26\0\1\0"), "tag 305"),
    **{
        f"long {name} strip": (one_strip(name, {279: 9999}), "runs past")
        for name in ("tiff_lzw", "jpeg", "group4")
    },
    "only strip of no bytes": (one_strip("tiff_adobe_deflate", {279: 0}), "no byte count"),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FORGIVEN)
def test_a_fault_beside_the_pixels_is_warned_of_and_mended(name):
    data, fault = FORGIVEN[name]
    contents = read(data)
    assert fault in " ".join(contents.warnings)
    if (
        name.startswith("long ") and name != "long strip"
    ):  # Pillow's libtiff refuses these, and tifffile does not
        expected = tifffile.imread(io.BytesIO(data))
    else:
        expected = (
            GRAY if data.startswith(b"II") else pixels_in_pillow(GIF if name.startswith("GIF") else PNG)
        )
    np.testing.assert_array_equal(contents.pages[0].array, expected)
    back = rewritten(data)
    np.testing.assert_array_equal(pixels_in_pillow(back), expected)
    assert not read(back).warnings or name == "PNG's frames"


REFUSED = {
    "strip of no bytes": (gray_tiff({279: [24, 0]}), "byte count 0"),
    "strip at offset 0": (gray_tiff({273: lambda at: [at[0], 0]}), "offset 0"),
    "cut strip": (gray_tiff()[:-1], "cut short"),
    **{name: (one_strip(name, cut=9), "cut short") for name in ("tiff_lzw", "packbits", "jpeg", "group4")},
    "JPEG strip with a short count": (one_strip("jpeg", {279: 40}), "cut short"),
    "LERC mask with no nodata": (
        gray_tiff({259: 34887}, [imagecodecs.lerc_encode(GRAY, masks=GRAY > 9)]),
        "LERC",
    ),
    "palette": (saved(IMAGE.quantize(4)).replace(b"PLTE", b"PLTE\1")[:-1], "PLTE chunk fails its CRC"),
    "pixels": (PNG[:-13] + bytes([PNG[-13] ^ 1]) + PNG[-12:], "IDAT chunk fails its CRC"),
    "checksum": (png_of(zlib.compress(ROWS)[:-4] + bytes(4)), "pixel data is damaged"),
    "cut BMP": (BMP[:-9], "cut short"),
    "cut GIF": (GIF[:-9], "cut short"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_pixels_that_may_be_missing_are_refused(name, monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)  # as many training scripts have it
    with pytest.raises(ImageError, match=REFUSED[name][1]):
        read(REFUSED[name][0])


def exif_block(**tags):
    exif = Image.Exif()
    exif.update(
        {{"orientation": 274, "make": 271, "software": 305}[name]: value for name, value in tags.items()}
    )
    return exif.tobytes()


def png_text(key, text, exif=b"", **options):
    info = PngImagePlugin.PngInfo()
    (info.add_itxt if "xmp" in key else info.add_text)(key, text, **options)
    return saved(IMAGE, pnginfo=info, exif=exif)


def raw_profile(data):
    return f"\nexif\n{len(data):8}\n{data.hex()[:20]}\n{data.hex()[20:]}\n"


TURNED = {
    "PNG's doubled prefix": png_with(chunk(b"eXIf", b"Exif\0\0" + exif_block(orientation=6))),
    "PNG's raw profile": png_text("Raw profile type exif", raw_profile(exif_block(orientation=6)), zip=True),
    "PNG's XMP": png_text("XML:com.adobe.xmp", XMP.decode(), zip=True),
    "PNG's XMP beside EXIF": png_text("XML:com.adobe.xmp", XMP.decode(), exif_block(make="Maker")),
    "PNG's EXIF over XMP": png_text(
        "XML:com.adobe.xmp", XMP.decode().replace("6", "3"), exif_block(orientation=6)
    ),
    "EXIF that is cut": png_with(chunk(b"eXIf", exif_block(orientation=6, software="A long name")[6:-8])),
    "WebP's doubled prefix": saved(IMAGE, "WEBP", exif=b"Exif\0\0" * 2 + exif_block(orientation=6)),
    "WebP's XMP element": saved(IMAGE, "WEBP", xmp=b"<tiff:Orientation>6</tiff:Orientation>"),
    "AVIF's rotation": saved(IMAGE, "AVIF", exif=exif_block(orientation=6)),
    "AVIF's XMP": saved(IMAGE, "AVIF", xmp=XMP),
    "TIFF's XMP": saved(IMAGE, "TIFF", tiffinfo={700: XMP}),
}


@pytest.mark.filterwarnings("ignore:Truncated File Read")
@pytest.mark.parametrize("name", TURNED)
def test_the_orientation_is_found_wherever_viewers_find_it(tmp_path, name):
    (tmp_path / "a").write_bytes(TURNED[name])
    assert gpucodec.compress_collection(tmp_path / "a", tmp_path / "a.gpc").ok
    assert gpucodec.info((tmp_path / "a.gpc").read_bytes()).orientation == 6
    restored = (io.BytesIO(rewritten(TURNED[name], kind)) for kind in ("png", "tiff"))
    for file in (tmp_path / "a.gpc", *restored):
        with Image.open(file) as image:
            assert image.getexif()[274] == 6
    if not name.startswith("TIFF"):  # Pillow turns a TIFF as it loads it
        assert gpucodec.info(saved(Image.open(tmp_path / "a"), "GPC")).orientation == 6
