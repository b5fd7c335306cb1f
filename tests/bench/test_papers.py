import imagecodecs
import numpy as np
import pytest
from scipy.fft import dctn

import gpucodec
from bench import images, peers
from bench.papers import carrier, ebcot, optimised_jpeg, published, tchebichef
from bench.papers.literal import Literal
from bench.papers.partitioning import CODERS
from bench.papers.transforms import LOSSY, REVERSIBLE, subbands


def sparse_pyramid(side):
    rng = np.random.default_rng(side)
    return rng.integers(-500, 500, (side, side)) * (rng.random((side, side)) < 0.1)


def extreme_pictures():
    y, x = np.mgrid[:64, :96]
    noise = np.random.default_rng(1).integers(-128, 128, y.shape)
    return [noise, np.where((x + y) % 2, 127, -128), np.full(y.shape, -128)]


@pytest.mark.parametrize("coder", CODERS)
@pytest.mark.parametrize(("side", "levels"), [(4, 1), (16, 3), (32, 2)])
def test_a_complete_list_code_is_exact(coder, side, levels):
    for pyramid in (sparse_pyramid(side), np.zeros((side, side), int)):
        np.testing.assert_array_equal(CODERS[coder].decode(CODERS[coder].encode(pyramid, levels)), pyramid)


@pytest.mark.parametrize("coder", CODERS)
def test_a_list_code_is_embedded(coder):
    pyramid, coder = sparse_pyramid(32), CODERS[coder]
    whole = coder.encode(pyramid, 3)
    errors = []
    for budget in (0, 300, 901, 1800):
        cut = coder.encode(pyramid, 3, budget)
        assert cut.bits == whole.bits[:budget]
        errors.append(np.square(coder.decode(cut) - pyramid).sum())
    assert np.all(np.diff(errors) < 0)


@pytest.mark.parametrize(
    ("coder", "expected"),
    [
        # The 2x2 bands LL, HL, LH and HH; HL of 4x4, whose second 2x2 holds -1 first; LH; HH.
        ("speck", "0000 1 0 1 11 0 0 0 0 0  0 0"),
        # Four pixels; HL's tree and its offspring; two more trees; HL's grandchildren, and their four sets.
        ("spiht", "0000 1 0000 0 0 1 0 1 11 0 0 0 0 0"),
    ],
)
def test_a_baseline_makes_its_decisions_in_the_published_order(coder, expected):
    pyramid = np.zeros((8, 8), int)
    pyramid[0, 6] = -1
    assert list(CODERS[coder].encode(pyramid, 2).bits) == [int(bit) for bit in expected.replace(" ", "")]


def test_a_baseline_refuses_a_pyramid_that_its_sets_do_not_fit():
    with pytest.raises(ValueError, match=r"found \(8, 12\)"):
        CODERS["spiht"].encode(np.zeros((8, 12), int), 1)


@pytest.mark.parametrize("name", REVERSIBLE)
def test_a_reversible_transform_and_ebcot_give_the_picture_back(name):
    transform = REVERSIBLE[name]
    for picture in extreme_pictures():
        streams = ebcot.encode(transform.forward(picture), transform.levels)
        np.testing.assert_array_equal(transform.inverse(ebcot.decode(streams, picture.shape)), picture)


@pytest.mark.parametrize("name", [name for name in REVERSIBLE if name != "5/3, unscaled"])
def test_the_low_band_has_the_gain_of_an_orthonormal_transform(name):
    transform = REVERSIBLE[name]
    low = subbands(transform.forward(np.full((64, 64), 100)), transform.levels)[transform.levels, 0]
    np.testing.assert_allclose(low, 100 * 2**transform.levels, rtol=0.03)


def test_the_integer_97_is_the_real_one_but_for_rounding(grey):
    difference = REVERSIBLE["9/7"].forward(grey - 128.0) - LOSSY["cdf97"].forward(grey - 128.0)
    assert np.sqrt(np.mean(np.square(difference))) < 1.5


def test_the_tchebichef_matrix_has_the_known_polynomials():
    np.testing.assert_allclose(tchebichef.matrix()[1] * np.sqrt(168), [-7, -5, -3, -1, 1, 3, 5, 7])
    np.testing.assert_allclose(tchebichef.matrix()[7] * np.sqrt(3432), [-1, 7, -21, 35, -35, 21, -7, 1])


def test_the_integer_tchebichef_transform_is_the_real_one_but_for_rounding(grey):
    matrix = tchebichef.matrix()
    real = np.einsum("vi,aibj,uj->avbu", matrix, grey.reshape(16, 8, 16, 8), matrix).reshape(grey.shape)
    assert np.sqrt(np.mean(np.square(tchebichef.forward(grey) - real))) < 0.6


def test_the_dct_is_grouped_as_in_ufers(grey):
    pyramid, block = LOSSY["dct16"].forward(grey), dctn(grey[16:32, 32:48].astype(float), norm="ortho")
    assert pyramid[1, 2] == pytest.approx(block[0, 0], abs=0.01)
    np.testing.assert_allclose(subbands(pyramid, 4)[2, 1][4:8, 8:12], block[:4, 4:8], atol=0.01)


@pytest.mark.parametrize("name", LOSSY)
def test_a_lossy_transform_inverts(name, grey):
    np.testing.assert_allclose(LOSSY[name].inverse(LOSSY[name].forward(grey)), grey, atol=0.01)


def test_ebcot_on_the_53_subbands_is_close_to_jpeg_2000(grey):
    streams = ebcot.encode(REVERSIBLE["5/3, unscaled"].forward(grey - 128.0), 5)
    whole = imagecodecs.jpeg2k_encode(grey, reversible=True, codecformat="j2k", resolutions=6)
    assert ebcot.size(streams) == pytest.approx(len(whole), rel=0.01)


@pytest.mark.parametrize("entropy", ["raw", "context"])
def test_the_carrier_gives_the_coder_the_very_pyramid(entropy, grey):
    picture = np.tile(grey, (2, 2))
    pyramid = REVERSIBLE["IUPILW-(1,5)"].forward(picture - 128.0)
    data = carrier.encode(pyramid, entropy)
    assert len(data) == pytest.approx(
        len(gpucodec.encode(picture, transform="iupilw5", entropy=entropy)), abs=16
    )
    foreign = REVERSIBLE["iDTT"].forward(picture - 128.0)
    np.testing.assert_array_equal(carrier.decode(carrier.encode(foreign, entropy)), foreign)


def test_optimised_jpeg_is_read_by_libjpeg_and_beats_its_standard_table(grey):
    data = optimised_jpeg.encode(grey, 16)
    standard = peers.jpeg_psnr(grey, 8 * len(data) / grey.size)
    assert images.psnr(grey, imagecodecs.jpeg8_decode(data)) > standard + 0.5


def test_literal_ufers_reaches_the_papers_figures(shared_images):
    goldhill = imagecodecs.imread(shared_images / "classic" / "goldhill.png")
    printed = published.psnrs(shared_images)["goldhill", "dct16-mspeck"]
    for bpp, psnr in Literal("dct16", "mspeck").psnrs(goldhill, (0.0625, 0.25)).items():
        assert psnr == pytest.approx(printed[bpp], abs=0.25)
