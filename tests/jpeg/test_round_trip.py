"""A repacked JPEG comes back byte for byte, and decodes to libjpeg-turbo's samples."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import photo
from support.jpeg_files import by_pillow, by_recipe, kinds, libjpeg_pages, progressive, scans_in_python
from support.jpeg_writer import JFIF, ODDITIES, Recipe, adobe, random_script, write_jpeg

import gpucodec
from gpucodec._jpeg import huffman, remainder
from gpucodec._jpeg.layout import layout_of
from gpucodec._jpeg.markers import find_pictures


def round_trip(jpeg, **options):
    data = gpucodec.from_jpeg(jpeg, **options)
    assert gpucodec.to_jpeg(data) == jpeg
    pages = libjpeg_pages(jpeg)
    assert len(gpucodec.info(data).pages) == len(pages)
    for index, expected in enumerate(pages):
        samples = gpucodec.decode(data, index=index if index else None)
        np.testing.assert_array_equal(samples, expected, strict=True)
    return data


def round_trip_in_both_languages(jpeg):
    data = round_trip(jpeg)
    with scans_in_python():
        assert gpucodec.from_jpeg(jpeg) == data


def remainder_of(jpeg):
    metadata = gpucodec.info(gpucodec.from_jpeg(jpeg)).metadata
    return remainder.unpack(metadata, layout_of(find_pictures(jpeg)[0]).frame)


@pytest.mark.parametrize("kind", kinds())
def test_every_kind_comes_back(kind):
    round_trip_in_both_languages(kinds()[kind])
    round_trip(kinds()[kind], entropy="context")


@pytest.mark.parametrize("write", [by_recipe, progressive])
@pytest.mark.parametrize("oddity", ODDITIES)
def test_every_habit_of_a_writer_comes_back(write, oddity):
    round_trip_in_both_languages(write(oddities=frozenset([oddity]), restart_interval=4))


@st.composite
def recipes(draw):
    count, is_progressive, seed = (
        draw(st.sampled_from([3, 1, 4])),
        draw(st.booleans()),
        draw(st.integers(0, 999)),
    )
    axes = [draw(st.sampled_from([(1, 2), (1, 3), (1, 2, 4)])) for _ in range(2)]
    factors = tuple(tuple(draw(st.sampled_from(axis)) for axis in axes) for _ in range(count))
    return Recipe(
        draw(st.integers(1, 50)),
        draw(st.integers(1, 70)),
        factors,
        random_script(np.random.default_rng(seed), factors, is_progressive),
        is_progressive,
        header=draw(st.sampled_from([JFIF, b"", adobe(0), adobe(2 if count == 4 else 1)])),
        restart_interval=draw(st.sampled_from([0, 1, 2, 7])),
        wide_quantisers=draw(st.booleans()),
        longest_run=draw(st.sampled_from([32767, 1, 3])),
        oddities=draw(st.frozensets(st.sampled_from(ODDITIES))),
        ending=draw(st.sampled_from([b"\xff\xd9", b"", b"\xff\xd9 and more"])),
        seed=seed,
    )


@given(recipes())
def test_any_size_sampling_and_scan_script_comes_back(recipe):
    round_trip_in_both_languages(write_jpeg(recipe))


@pytest.mark.slow
@settings(max_examples=400)
@given(recipes(), st.sampled_from(["raw", "context"]))
def test_many_more_come_back(recipe, entropy):
    round_trip(write_jpeg(recipe), entropy=entropy)


@given(st.integers(1, 200), st.integers(1, 200), st.integers(1, 100), st.integers(0, 2), st.integers(0, 2))
def test_what_libjpeg_writes_comes_back(height, width, quality, subsampling, coding):
    options = {"optimize": coding == 1, "progressive": coding == 2}
    round_trip(by_pillow(photo(height, width), quality=quality, subsampling=subsampling, **options))


def test_an_end_of_band_run_may_have_the_greatest_length():
    round_trip(by_pillow(np.full((1456, 1456), 90, np.uint8), progressive=True))


@pytest.mark.parametrize("shape", [(1, 65500), (65500, 1)])
def test_the_longest_sides_come_back(shape):
    round_trip(by_pillow(np.resize(np.arange(251, dtype=np.uint8), shape)))


def test_threads_do_not_change_the_bytes():
    jpeg = by_pillow(np.tile(photo(150, 220), (4, 5, 1)))
    data = round_trip(jpeg, threads=1)
    assert gpucodec.from_jpeg(jpeg, threads=3) == data
    assert gpucodec.to_jpeg(data, threads=3) == jpeg


@pytest.mark.parametrize("buffer", [bytearray, memoryview, lambda data: np.frombuffer(data, np.uint8)])
def test_any_buffer_will_do(buffer):
    jpeg = kinds()["baseline"]
    assert gpucodec.to_jpeg(buffer(gpucodec.from_jpeg(buffer(jpeg)))) == jpeg


@pytest.mark.parametrize("kind", ["baseline", "optimised", "progressive", "restarts"])
def test_libjpegs_habits_need_no_notes(kind):
    assert not any(remainder_of(kinds()[kind]).notes)


@pytest.mark.parametrize("kind", ["optimised", "progressive"])
def test_optimal_tables_are_not_stored(kind):
    scans = layout_of(find_pictures(remainder_of(kinds()[kind]).skeleton)[0]).scans
    assert {table.codes for scan in scans for table in scan.tables.values()} == {huffman.DERIVED}


def test_codes_that_would_be_too_long_are_shortened():
    table = huffman.optimal_table({symbol: 2**symbol for symbol in range(30)})
    codes = dict(huffman.codes_of(table))
    assert sorted(codes) == list(range(30))
    assert (len(codes[29]), len(codes[0])) == (1, 16)
    assert all("0" in code for code in codes.values())


def test_both_ways_work_without_the_extension(tmp_path):
    jpeg = kinds()["odd-progressive"]
    (tmp_path / "a.jpg").write_bytes(jpeg)
    script = """
import sys; sys.modules["gpucodec._native"] = None
import gpucodec
jpeg = open(sys.argv[1], "rb").read()
data = gpucodec.from_jpeg(jpeg)
sys.stdout.buffer.write(data + gpucodec.to_jpeg(data) + gpucodec.decode(data).tobytes())
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "a.jpg"], capture_output=True, check=True)
    assert done.stdout == gpucodec.from_jpeg(jpeg) + jpeg + libjpeg_pages(jpeg)[0].tobytes()


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["jpegs", "cameras"])
@pytest.mark.parametrize(("entropy", "bound"), [("raw", 1), ("context", 0.86)])
def test_real_files_come_back_from_smaller_copies(shared_images, folder, entropy, bound):
    jpegs = [path.read_bytes() for path in (shared_images / folder).iterdir()]
    assert sum(len(round_trip(jpeg, entropy=entropy)) for jpeg in jpegs) <= bound * sum(map(len, jpegs))


def test_public_test_files_come_back_or_are_refused_by_name(shared_images):
    refused = {"testimgari.jpg": "arithmetic coding", "testorig12.jpg": "more than 8 bits"}
    paths = sorted(shared_images.glob("formats/**/*.jpg"))
    assert {path.name for path in paths} > set(refused)
    for path in paths:
        if path.name in refused:
            with pytest.raises(gpucodec.UnsupportedError, match=refused[path.name]):
                gpucodec.from_jpeg(path.read_bytes())
        else:
            round_trip(path.read_bytes())
