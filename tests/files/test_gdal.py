"""GeoTIFFs that GDAL wrote: we read what GDAL reads, and GDAL reads the same from a restored file."""

import io
import itertools
import math

import imagecodecs
import numpy as np
import pytest
import tifffile
from support.image_files import gradient, read, rewritten

import gpucodec

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

ROWS, COLUMNS = 40, 56
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}
LAYOUTS = {
    "strips": {"blockysize": 16},
    "tiles": TILES,
    "planes": {"blockysize": 16, "interleave": "band"},
    "big-endian BigTIFF": {**TILES, "interleave": "band", "endianness": "big", "bigtiff": "yes"},
}
COMPRESSIONS = ["none", "lzw", "deflate", "packbits", "zstd", "lzma", "lerc", "lerc_deflate", "lerc_zstd"]
DTYPES = ["uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64"]


def bands(dtype="uint8", count=1, bits=None):
    rng, shape = np.random.default_rng(count), (count, ROWS, COLUMNS)
    if np.dtype(dtype).kind == "f":
        return rng.normal(500, 100, shape).astype(dtype)
    limits = np.iinfo(dtype)
    return rng.integers(limits.min, 2**bits - 1 if bits else limits.max, shape, dtype, endpoint=True)


def geotiff(path, array, *, top_only=False, mask=None, overviews=(), colours=None, driver="GTiff", **options):
    """With `top_only`, only the upper left tiles are written, so that a sparse file leaves out the others."""
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    size = {"count": len(array), "height": ROWS, "width": COLUMNS, "dtype": array.dtype}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True, GDAL_TIFF_OVR_BLOCKSIZE=64),
        rasterio.open(path, "w", driver, **size, **place, **options) as file,
    ):
        if colours:
            file.write_colormap(1, colours)
        if top_only:
            file.write(array[:, :16, :32], window=((0, 16), (0, 32)))
        else:
            file.write(array)
        if mask is not None:
            file.write_mask(mask)
        if overviews:
            file.build_overviews(overviews)
    return path


def seen_by_gdal(path, pages):
    """The samples of each page, overviews and masks among them, and all else that GDAL says of the file."""
    arrays = []
    for number in range(pages):
        with rasterio.open(f"GTIFF_DIR:{number + 1}:{path}") as page:
            arrays.append(np.moveaxis(page.read(), 0, -1))
    with rasterio.open(path) as file:
        facts = file.crs, file.transform, repr(file.nodata), file.colorinterp, file.overviews(1), file.tags()
        return arrays, (*facts, file.read_masks().tobytes())


def check(path, shown=lambda array: array, slack=0):
    """`shown` turns GDAL's samples into ours. Two JPEG decoders may differ by `slack`."""
    data, back = path.read_bytes(), path.with_name("restored.tif")
    contents = read(data)
    back.write_bytes(rewritten(data))
    (expected, facts), (restored, restored_facts) = (
        seen_by_gdal(each, len(contents.pages)) for each in (path, back)
    )
    assert restored_facts == facts
    assert not contents.dropped
    with tifffile.TiffFile(path) as source, tifffile.TiffFile(back) as file:
        assert len(contents.pages) == len(source.pages)
        for page, theirs, again, stored in zip(contents.pages, expected, restored, file.pages, strict=True):
            ours = np.atleast_3d(page.array)
            if slack:
                assert np.abs(ours.astype(int) - theirs).max() <= slack
                np.testing.assert_array_equal(again, ours)
            else:
                np.testing.assert_array_equal(ours, shown(theirs))
                np.testing.assert_array_equal(again, theirs)
            planes = stored.asarray(squeeze=False)
            np.testing.assert_array_equal(np.concatenate(planes[:, 0], axis=-1), again)
    assert imagecodecs.tiff_decode(back.read_bytes()).size == expected[0].size  # libtiff opens it too
    return contents


def codable(compression, dtype, layout):
    """LERC has no 64-bit integers, and GDAL does not read its own big-endian LERC floats back."""
    unfit = dtype.endswith("int64") or (dtype.startswith("float") and "endianness" in LAYOUTS[layout])
    return not (compression.startswith("lerc") and unfit)


# Every compression meets every dtype, and the layouts and numbers of bands go round.
MATRIX = [
    pytest.param(
        compression,
        dtype,
        list(LAYOUTS)[number % 4],
        1 + number % 3,
        marks=[pytest.mark.slow] * (number % 7 > 0),
    )
    for number, (dtype, compression) in enumerate(itertools.product(DTYPES, COMPRESSIONS))
    if codable(compression, dtype, list(LAYOUTS)[number % 4])
]


@pytest.mark.parametrize(("compression", "dtype", "layout", "count"), MATRIX)
def test_every_compression_dtype_and_layout(tmp_path, compression, dtype, layout, count):
    options = {"compress": compression, **LAYOUTS[layout]}
    if compression in ("lzw", "deflate", "zstd") and count > 1:
        options["predictor"] = 3 if dtype.startswith("float") else 2
    assert not check(geotiff(tmp_path / "a.tif", bands(dtype, count), **options)).warnings


@pytest.mark.parametrize("bits", [1, 2, 3, 4, 7, 10, 12, 15, 20, 24])
def test_narrow_samples_keep_their_values_but_for_2_and_4_bits(tmp_path, bits):
    array = bands(np.min_scalar_type(2**bits - 1), bits=bits)
    step = {2: 85, 4: 17}.get(bits, 1)
    path = geotiff(tmp_path / "a.tif", array, nbits=bits, compress="lzw", nodata=1)
    assert check(path, lambda theirs: theirs * step).pages[0].fill_value == (None if bits == 1 else step)


@pytest.mark.parametrize("compression", ["ccittrle", "ccittfax3", "ccittfax4"])
def test_the_fax_codes(tmp_path, compression):
    check(geotiff(tmp_path / "a.tif", bands(bits=1), nbits=1, compress=compression, **TILES))


@pytest.mark.parametrize(
    ("count", "options"),
    [
        (1, {}),
        (2, {"alpha": "yes"}),
        (3, {"photometric": "minisblack"}),
        (3, {"photometric": "rgb"}),
        (3, {"photometric": "rgb", "interleave": "band"}),
        (3, {"photometric": "ycbcr"}),
        (4, {"photometric": "rgb", "alpha": "yes"}),
        (4, {"photometric": "minisblack"}),
        (4, {"photometric": "minisblack", "interleave": "band"}),
    ],
    ids=str,
)
@pytest.mark.parametrize("layout", [{"blockysize": 16}, TILES], ids=["strips", "tiles"])
def test_jpeg_in_any_colour_model(tmp_path, count, options, layout):
    array = np.moveaxis(np.tile(gradient(), 2), -1, 0)[:count]
    path = geotiff(tmp_path / "a.tif", array, compress="jpeg", jpeg_quality=95, **options, **layout)
    if options.get("photometric") == "ycbcr":  # GDAL's libjpeg may spread the chroma in another way
        assert np.abs(read(path.read_bytes()).pages[0].array.astype(int) - gradient()).mean() < 2
    check(path, slack=8 if options.get("photometric") == "ycbcr" else 1)


@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [
        ("uint8", 255),
        ("int16", 32767),
        ("int16", -9999),
        ("uint16", 65535),
        ("int32", 2147483647),
        ("uint32", 4294967295),
        ("float32", -3.4028234663852886e38),
        ("float32", -9999.9),
        ("float32", math.nan),
        ("float64", -1.7976931348623157e308),
        ("float64", -math.inf),
        ("int16", None),
    ],
)
@pytest.mark.parametrize("compression", ["none", "deflate"])
def test_a_sparse_file_has_its_nodata_where_it_has_no_tile(tmp_path, dtype, nodata, compression):
    options = {"sparse_ok": True, "nodata": nodata, "compress": compression, **TILES}
    contents = check(geotiff(tmp_path / "a.tif", bands(dtype, 2), top_only=True, overviews=[2], **options))
    assert bool(contents.warnings) == (nodata is None)
    for page in contents.pages:
        np.testing.assert_equal(page.array[-1, -1, 0], np.dtype(dtype).type(nodata or 0))
        np.testing.assert_equal(page.fill_value, None if nodata is None else page.array[-1, -1, 0])


@pytest.mark.parametrize(
    ("dtype", "text", "is_sample"),
    [
        ("uint8", "-9999", False),
        ("uint8", "300", False),
        ("int16", "nan", False),
        ("int16", "-7.5", False),
        ("int16", "-9999.0", True),
        ("int64", "9223372036854775807", True),
        ("uint64", "18446744073709551615", True),
        ("float32", " -3.40282e+38", True),
        ("float32", "-9999,5", True),
        ("float32", "-1.#QNAN", True),
    ],
)
def test_nodata_as_other_programs_spell_it(tmp_path, dtype, text, is_sample):
    tiles, tag = iter([np.ones((16, 16), dtype), None]), (42113, "s", 0, text)
    path = tmp_path / "a.tif"
    tifffile.imwrite(
        path, tiles, shape=(16, 32), dtype=dtype, tile=(16, 16), extratags=[tag], compression="zlib"
    )
    (page,) = check(path).pages
    np.testing.assert_equal(page.fill_value, page.array[-1, -1] if is_sample else None)


@pytest.mark.parametrize("layout", ["strips", "tiles", "planes"])
@pytest.mark.parametrize("count", [1, 3])
def test_lerc_keeps_nan_in_its_masks(tmp_path, layout, count):
    array = bands("float32", count)
    array[array > 600], array[:, :16, :16] = np.nan, np.nan
    (page,) = check(geotiff(tmp_path / "a.tif", array, compress="lerc", **LAYOUTS[layout])).pages
    np.testing.assert_array_equal(np.atleast_3d(page.array), np.moveaxis(array, 0, -1))


def test_lerc_floats_that_gdal_itself_loses_are_refused(tmp_path):
    array = bands("float32")
    path = geotiff(tmp_path / "a.tif", array, compress="lerc", endianness="big")
    with rasterio.open(path) as file:
        if np.array_equal(file.read(), array):
            pytest.skip("this GDAL keeps them")
    with pytest.raises(gpucodec.Error, match="LERC mask"):
        read(path.read_bytes())


@pytest.mark.parametrize("count", [2, 4])
def test_lerc_keeps_alpha_in_its_masks(tmp_path, count):
    array = bands(count=count)
    array[-1] = np.where(array[-1] > 99, 255, 0)
    array[-1, :16, :16], array[-1, 16:32, :16], array[-1, -1, -1] = 0, 255, 77
    check(geotiff(tmp_path / "a.tif", array, compress="lerc_zstd", alpha="yes", **TILES))


@pytest.mark.parametrize(
    "options", [{"compress": "deflate", **TILES}, {"compress": "lzw", "driver": "COG"}], ids=str
)
def test_masks_and_overviews_are_pages(tmp_path, options):
    path = geotiff(tmp_path / "a.tif", bands(count=3), mask=bands()[0] > 99, overviews=[2, 4], **options)
    assert [page.array.dtype == bool for page in check(path).pages].count(True) == 3


def test_a_palette_and_premultiplied_alpha_are_stored_as_shown(tmp_path):
    table = np.uint8([[0, 0, 0], [255, 0, 0], [255, 0, 0], [9, 99, 199]])
    colours = {index: (*colour, 255) for index, colour in enumerate(table.tolist())}
    path = geotiff(tmp_path / "a.tif", bands(bits=2), colours=colours, photometric="palette", nodata=0)
    assert check(path, lambda indices: table[indices[..., 0]]).pages[0].fill_value is None

    def straight(theirs):
        colours, alpha = theirs[..., :3].astype(int), theirs[..., 3:]
        return np.dstack([np.minimum(colours * 255 // np.maximum(alpha, 1), 255) * (alpha > 0), alpha])

    check(geotiff(tmp_path / "b.tif", bands(count=4), photometric="rgb", alpha="premultiplied"), straight)


def test_tags_that_gdal_rewrote_leave_nothing_to_report(tmp_path):
    path = geotiff(tmp_path / "a.tif", bands("int16"), compress="deflate")
    with rasterio.open(path, "r+") as file:
        file.nodata = -1
        file.update_tags(survey="2020")
    with tifffile.TiffFile(io.BytesIO(path.read_bytes())) as file:
        assert file.pages[0].offset > 8
    check(path)


def test_an_internal_mask_survives_a_lossy_copy(tmp_path):
    mask = bands()[0] > 9
    source = geotiff(tmp_path / "a.tif", bands(count=3), mask=mask)
    assert gpucodec.compress_collection(source, tmp_path / "a.gpc", bpp=3).ok
    assert gpucodec.decompress_collection(tmp_path / "a.gpc", tmp_path / "b.tif").ok
    with rasterio.open(tmp_path / "b.tif") as file:
        np.testing.assert_array_equal(file.dataset_mask() > 0, mask)


@pytest.mark.parametrize(("dtype", "nodata"), [("int16", 480), ("float32", -9999), ("uint16", 0)])
@pytest.mark.parametrize("target", [{"max_error": 8}, {"bpp": 6}], ids=str)
def test_nodata_survives_a_lossy_copy_and_no_other_sample_becomes_it(tmp_path, dtype, nodata, target):
    array = bands("float32").astype(dtype)
    array[:, 9:22, 11:30] = nodata
    source = geotiff(tmp_path / "a.tif", array, nodata=nodata)
    assert gpucodec.compress_collection(source, tmp_path / "a.gpc", transform="cdf53", **target).ok
    assert gpucodec.decompress_collection(tmp_path / "a.gpc", tmp_path / "b.tif").ok
    with rasterio.open(tmp_path / "b.tif") as file:
        assert not np.array_equal(file.read(), array)
        np.testing.assert_array_equal(file.read_masks() == 0, array == nodata)
