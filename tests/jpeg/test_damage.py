"""A JPEG that cannot come back is refused by name, and a changed copy never gives other bytes."""

import struct
import tracemalloc
import zlib
from contextlib import nullcontext, suppress

import numpy as np
import pytest
from support.cases import photo
from support.jpeg_files import (
    by_pillow,
    by_recipe,
    kinds,
    scans_in_python,
    with_entries,
    with_segments,
    without_segments,
)
from support.jpeg_writer import segment

import gpucodec
from gpucodec._jpeg import remainder, repacking, scans
from gpucodec._jpeg.markers import MAX_SEGMENTS

PLAIN, PROGRESSIVE, RESTARTS = (kinds()[kind] for kind in ("baseline", "progressive", "restarts"))
FRAME, SCAN, TABLE, QUANTISER = b"\xff\xc0", b"\xff\xda", b"\xff\xc4", b"\xff\xdb"


def changed(data, marker, offset, new):
    start = data.index(marker) + offset
    return data[:start] + new + data[start + len(new) :]


def gray_scans(*script):
    return by_recipe(factors=((1, 1),), progressive=True, script=[((0,), *scan) for scan in script])


REFUSED = {
    "arithmetic coding": changed(PLAIN, FRAME, 1, b"\xc9"),
    "lossless or hierarchical": changed(PLAIN, FRAME, 1, b"\xc3"),
    "more than 8 bits": changed(PLAIN, FRAME, 4, b"\x0c"),
    "a height that follows": changed(PLAIN, FRAME, 5, b"\0\0"),
    "number of components": by_recipe(factors=((1, 1),) * 2),
    "fractional sampling": by_recipe(factors=((1, 3), (1, 2), (1, 1))),
    "unfinished progressive": PROGRESSIVE[: PROGRESSIVE.rindex(SCAN)] + b"\xff\xd9",
    "coefficients out of range": changed(PLAIN, QUANTISER, 5, b"\xff" * 64),
    "no frame header": without_segments(PLAIN, 0xC0),
    "frame header is invalid": changed(PLAIN, FRAME, 7, b"\0\0"),
    "sampling factor": changed(PLAIN, FRAME, 11, b"\x50"),
    "quantiser table is invalid": changed(PLAIN, QUANTISER, 4, b"\x07"),
    "quantiser table that is not defined": without_segments(PLAIN, 0xDB),
    "Huffman table is invalid": changed(PLAIN, TABLE, 5, b"\xf0"),
    "Huffman table has too many codes": changed(PLAIN, TABLE, 5, b"\3\0\3"),
    "Huffman table that is not defined": changed(PLAIN, SCAN, 6, b"\x33"),
    "scan header is invalid": changed(PLAIN, SCAN, 4, b"\2"),
    "names a component": changed(PLAIN, SCAN, 5, b"\x09"),
    "invalid band": changed(PROGRESSIVE, SCAN, 12, b"\5"),
    "a component has no scan": by_recipe(script=[((0, 1), 0, 63, 0, 0)]),
    "repeat or skip": gray_scans((0, 0, 0, 0), (1, 9, 0, 0), (9, 63, 0, 0)),
    "after its last coefficient": gray_scans((0, 0, 0, 0), (1, 63, 0, 0), (1, 63, 0, 0)),
    "unexpected segment": with_segments(PLAIN, segment(0x55, b"")),
    "ends before its last block": PLAIN[:-9] + b"\xff\xd9",
    "restart marker is out of order": RESTARTS.replace(b"\xff\xd1", b"\xff\xd2"),
    "a code that its Huffman table lacks": changed(PLAIN, SCAN, 14, b"\xff\0\xff\0"),
    "cut short": PLAIN[:-40] + bytes(400),
}


@pytest.fixture(params=[nullcontext, scans_in_python], ids=["native", "python"])
def either_language(request):
    with request.param():
        yield


@pytest.mark.usefixtures("either_language")
@pytest.mark.parametrize("reason", REFUSED)
def test_a_refusal_names_its_reason(reason):
    with pytest.raises(gpucodec.UnsupportedError, match=reason):
        gpucodec.from_jpeg(REFUSED[reason])


@pytest.mark.parametrize("data", [b"", b"\xff\xd8", b"\x89PNG\r\n"])
def test_other_files_are_no_jpegs(data):
    with pytest.raises(gpucodec.FormatError, match="not a JPEG"):
        gpucodec.from_jpeg(data)


def test_bad_arguments_are_named():
    with pytest.raises(gpucodec.ArgumentError, match="entropy"):
        gpucodec.from_jpeg(PLAIN, entropy="best")
    with pytest.raises(gpucodec.ArgumentError, match="threads"):
        gpucodec.to_jpeg(gpucodec.from_jpeg(PLAIN), threads=-1)


@pytest.mark.parametrize("jpeg", [PLAIN, PROGRESSIVE], ids=["baseline", "progressive"])
def test_a_file_that_is_cut_anywhere_is_refused(jpeg):
    for size in range(3, len(jpeg) - 2, 3):
        with pytest.raises(gpucodec.UnsupportedError, match="cut short"):
            gpucodec.from_jpeg(jpeg[:size])


def test_a_file_that_is_not_written_again_is_refused(monkeypatch):
    def careless(*arguments):
        written = scans.write_scan(*arguments)
        return written._replace(data=written.data + b"\0")

    monkeypatch.setattr(repacking, "write_scan", careless)
    with pytest.raises(gpucodec.UnsupportedError, match="cannot be written again"):
        gpucodec.from_jpeg(PLAIN)


def outcome(jpeg):
    with suppress(gpucodec.Error):
        return gpucodec.from_jpeg(jpeg, max_samples=1 << 14)


@pytest.mark.parametrize("count", [8, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["restarts", "progressive", "odd-sequential", "odd-progressive"])
def test_a_changed_bit_is_refused_or_comes_back_in_both_languages(kind, count):
    rng = np.random.default_rng(count)
    for _ in range(count):
        jpeg = bytearray(kinds()[kind])
        jpeg[rng.integers(len(jpeg))] ^= 1 << int(rng.integers(8))
        data = outcome(jpeg)
        assert data is None or gpucodec.to_jpeg(data) == jpeg
        with scans_in_python():
            assert outcome(jpeg) == data


@pytest.mark.parametrize(
    ("side", "error", "message"),
    [(65535, gpucodec.LimitError, "max_samples"), (20000, gpucodec.UnsupportedError, "too short")],
)
def test_a_huge_frame_is_refused_before_anything_is_allocated(side, error, message):
    jpeg = changed(PLAIN, FRAME, 5, struct.pack(">HH", side, side))
    tracemalloc.start()
    try:
        with pytest.raises(error, match=message):
            gpucodec.from_jpeg(jpeg)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_the_limit_on_samples_counts_every_view():
    jpeg, samples = kinds()["views"], 3 * (19 * 37 + 2 * 9 * 10)
    data = gpucodec.from_jpeg(jpeg, max_samples=samples)
    assert gpucodec.to_jpeg(data, max_samples=samples) == jpeg
    for function, argument in ((gpucodec.from_jpeg, jpeg), (gpucodec.to_jpeg, data)):
        with pytest.raises(gpucodec.LimitError):
            function(argument, max_samples=samples - 1)


def test_the_number_of_segments_is_limited():
    with pytest.raises(gpucodec.UnsupportedError, match="segments"):
        gpucodec.from_jpeg(with_segments(PLAIN, segment(0xFE, b"") * MAX_SEGMENTS))


def test_a_remainder_is_neither_written_nor_inflated_beyond_its_limit(monkeypatch):
    jpeg = PLAIN + bytes(5000)
    data = gpucodec.from_jpeg(jpeg)
    monkeypatch.setattr(remainder, "MAX_BYTES", 5000)
    with pytest.raises(gpucodec.UnsupportedError, match="too much data"):
        gpucodec.from_jpeg(jpeg)
    with pytest.raises(gpucodec.FormatError, match="damaged"):
        gpucodec.to_jpeg(data)


def test_to_jpeg_says_why_a_file_has_no_jpeg():
    data = gpucodec.from_jpeg(PLAIN)
    with pytest.raises(gpucodec.ArgumentError, match="holds pixels"):
        gpucodec.to_jpeg(gpucodec.encode(photo(9, 9)))
    with pytest.raises(gpucodec.ArgumentError, match="was cut"):
        gpucodec.to_jpeg(gpucodec.truncate(data, size=len(data) - 1))
    with pytest.raises(gpucodec.TruncatedError, match="whole file"):
        gpucodec.to_jpeg(data[:-1])
    with pytest.raises(gpucodec.FormatError, match="looks like a JPEG"):
        gpucodec.to_jpeg(PLAIN)


def test_every_byte_of_a_copy_is_checked():
    data = gpucodec.from_jpeg(by_pillow(photo(9, 9), comment=b"a long comment"))
    for place in range(len(data)):
        with pytest.raises(gpucodec.Error):
            gpucodec.to_jpeg(data[:place] + bytes([data[place] ^ 16]) + data[place + 1 :])


def deflated(plain):
    return bytes(4) + zlib.compress(plain, wbits=-15)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"icc": None}, "'icc' metadata was removed"),
        ({"icc": bytes(256)}, "CRC"),
        ({"source.jpeg": b""}, "damaged"),
        ({"source.jpeg": deflated(b"\0\0\x09\0\1\0")}, "damaged"),
        ({"source.jpeg": deflated(b"\0\4\xff\xd8\xff\xd9")}, "no frame header"),
    ],
)
def test_changed_metadata_never_gives_another_jpeg(entries, message):
    with pytest.raises(gpucodec.FormatError, match=message):
        gpucodec.to_jpeg(with_entries(gpucodec.from_jpeg(kinds()["metadata"]), entries))


def test_the_remainder_of_another_jpeg_is_found_out():
    ours, theirs = (gpucodec.from_jpeg(by_pillow(photo(21, 35, seed=seed))) for seed in (0, 1))
    with pytest.raises(gpucodec.ChecksumError):
        gpucodec.to_jpeg(with_entries(ours, gpucodec.info(theirs).metadata))
