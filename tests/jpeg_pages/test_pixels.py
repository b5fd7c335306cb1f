"""A JPEG page decodes to libjpeg-turbo's samples, and to the same ones on every back end."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support.cases import photo
from support.jpeg_files import by_pillow, libjpeg_pages
from support.jpeg_pages import KINDS, on_each_instruction_set, random_file
from support.jpeg_writer import JFIF, Recipe, adobe, write_jpeg

import gpucodec

HEADERS = {"gray": JFIF, "ycbcr": JFIF, "rgb": adobe(0), "cmyk": adobe(0), "ycck": adobe(2)}


def by_libjpeg(data):
    return libjpeg_pages(data)[0]


def on_each_cpu_path(data, **options):
    """The samples, once NumPy and every instruction set have agreed on them."""
    expected = gpucodec.decode(data, backend="numpy", **options)
    for name, samples in on_each_instruction_set(lambda: gpucodec.decode(data, **options)).items():
        np.testing.assert_array_equal(samples, expected, name, strict=True)
    return expected


def check_against_libjpeg(kind, height, width):
    space, factors = KINDS[kind]
    scans = tuple(((c,), 0, 63, 0, 0) for c in range(len(factors)))  # one scan could not hold every sampling
    original = write_jpeg(Recipe(height, width, tuple(factors), scans, header=HEADERS[space], seed=width))
    np.testing.assert_array_equal(on_each_cpu_path(gpucodec.from_jpeg(original)), by_libjpeg(original))


def psnr(a, b):
    return 10 * np.log10(255**2 / np.mean((a.astype(float) - b) ** 2))


@pytest.mark.parametrize("kind", KINDS)
def test_every_sampling_and_colour_space_gives_libjpegs_samples(kind):
    check_against_libjpeg(kind, 21, 43)


@pytest.mark.parametrize("width", [1, 4, 5])
@pytest.mark.parametrize("kind", ["4:2:0", "4:2:2", "4:4:0"])
def test_narrow_components_are_upsampled_as_libjpeg_does(kind, width):
    check_against_libjpeg(kind, 6, width)


@pytest.mark.slow
@given(st.sampled_from(list(KINDS)), st.integers(1, 70), st.integers(1, 140))
def test_any_size_gives_libjpegs_samples(kind, height, width):
    check_against_libjpeg(kind, height, width)


@pytest.mark.parametrize("quality", [1, 30, 100])
def test_saturated_noise_gives_libjpegs_samples(quality):
    original = by_pillow(np.random.default_rng(1).choice(np.uint8([0, 255]), (40, 72, 3)), quality=quality)
    np.testing.assert_array_equal(on_each_cpu_path(gpucodec.from_jpeg(original)), by_libjpeg(original))


def test_every_pair_of_chroma_values_converts_as_in_libjpeg():
    cb, cr = np.indices((256, 256), np.uint8).repeat(8, axis=1).repeat(8, axis=2)
    file = io.BytesIO()
    Image.merge("YCbCr", list(map(Image.fromarray, (cb ^ cr, cb, cr)))).save(
        file, "JPEG", quality=100, subsampling=0
    )
    data = gpucodec.from_jpeg(file.getvalue())
    np.testing.assert_array_equal(on_each_cpu_path(data, reduce=3), by_libjpeg(file.getvalue())[::8, ::8])


@pytest.mark.parametrize("subsampling", [0, 1, 2])
def test_a_picture_of_several_jobs_and_tiles_has_no_seams(subsampling):
    original = by_pillow(np.tile(photo(133, 270), (2, 8, 1)), quality=90, subsampling=subsampling)
    data, expected = gpucodec.from_jpeg(original), by_libjpeg(original)
    for threads in (1, 3):
        np.testing.assert_array_equal(gpucodec.decode(data, threads=threads), expected)
    for left in (127, 129, 1023):  # the widest job, wherever it starts
        region = np.s_[255:259, left : left + 1024]
        np.testing.assert_array_equal(gpucodec.decode(data, region=region), expected[region])


@st.composite
def reads(draw):
    height, width = draw(st.integers(1, 90)), draw(st.integers(1, 300))
    y, x = draw(st.integers(0, height - 1)), draw(st.integers(0, width - 1))
    region = np.s_[y : draw(st.integers(y + 1, height)), x : draw(st.integers(x + 1, width))]
    data = random_file(draw(st.sampled_from(list(KINDS))), height, width)
    budget = draw(st.one_of(st.none(), st.integers(min(400, len(data)), len(data))))
    return data, region, {"reduce": draw(st.integers(0, 5)), "max_bytes": budget}


@given(reads())
def test_a_region_is_the_crop_of_the_whole_at_any_size_and_budget(read):
    data, region, options = read
    crop = tuple(slice(s.start >> options["reduce"], -(-s.stop >> options["reduce"])) for s in region)
    part = on_each_cpu_path(data, region=region, **options)
    np.testing.assert_array_equal(part, gpucodec.decode(data, **options)[crop])


@pytest.mark.parametrize("kind", KINDS)
def test_all_paths_agree_on_reduced_and_cut_pictures(kind):
    data = random_file(kind, 37, 75)
    for reduce in range(5):
        on_each_cpu_path(data, reduce=reduce, max_bytes=len(data) * (reduce + 2) // 7)


@pytest.mark.parametrize("kind", ["4:4:4", "4:2:0", "4:2:2", "quarters"])
def test_regions_at_the_edges_of_tiles_get_the_neighbours_that_they_need(kind):
    data = random_file(kind, 530, 530)
    for reduce in range(4):
        whole = gpucodec.decode(data, reduce=reduce)
        for a, b in ((248, 256), (256, 264), (504, 512), (512, 520)):
            crop = slice(a >> reduce, b >> reduce)
            part = gpucodec.decode(data, reduce=reduce, region=np.s_[a:b, a:b])
            np.testing.assert_array_equal(part, whole[crop, crop])


@pytest.mark.parametrize("kind", ["gray", "4:2:0", "rgb", "ycck"])
def test_out_may_have_any_strides_and_nothing_beside_it_is_written(kind, backend):
    data = random_file(kind, 19, 45)
    expected = gpucodec.decode(data, channel_axis=2)
    views = {
        "interleaved": lambda canvas: canvas.reshape(-1)[7 : 7 + expected.size].reshape(expected.shape),
        "planar": lambda canvas: canvas[: expected.shape[2], 1:20, 3:48].transpose(1, 2, 0),
        "reversed": lambda canvas: canvas[: expected.shape[2], 19:0:-1, 90:0:-2].transpose(1, 2, 0)[
            ..., ::-1
        ],
    }
    for name, view in views.items():
        canvas, wanted = np.full((2, 4, 21, 95), 77, np.uint8)
        view(wanted)[...] = expected
        gpucodec.decode(data, channel_axis=2, out=view(canvas), backend=backend)
        np.testing.assert_array_equal(canvas, wanted, name)


@pytest.mark.parametrize("subsampling", [0, 1, 2])
def test_a_reduced_sample_is_the_mean_of_its_box(subsampling):
    y, x = np.indices((128, 192))
    waves = [
        128 + 40 * np.sin(x / 7) + 40 * np.cos(y / 9) + tint * np.sin((x + y) / 40) for tint in (30, 0, -30)
    ]
    data = gpucodec.from_jpeg(
        by_pillow(np.dstack(waves).astype(np.uint8), quality=95, subsampling=subsampling)
    )
    whole = gpucodec.decode(data)
    for reduce in range(1, 6):
        side = 1 << reduce
        means = whole.reshape(-1, side, 192 // side, side, 3).mean(axis=(1, 3))
        assert psnr(gpucodec.decode(data, reduce=reduce), means) > 44  # half a pixel's shift would give 42


def test_cuts_are_about_as_good_as_a_fresh_dct8_file():
    data = gpucodec.from_jpeg(by_pillow(photo(256, 320), quality=92))
    whole = gpucodec.decode(data)
    for bpp in (0.25, 0.5, 1):
        fresh = gpucodec.decode(gpucodec.encode(whole, transform="dct8", bpp=bpp))
        assert psnr(gpucodec.decode(data, bpp=bpp), whole) > psnr(fresh, whole) - 1.3


@pytest.mark.parametrize("kind", ["gray", "4:2:2"])
def test_a_wide_picture_is_reduced_in_jobs_that_fit_their_strips(kind):
    data = random_file(kind, 9, 2500)
    for reduce in (1, 2, 3):
        on_each_cpu_path(data, reduce=reduce)
