"""transcode moves a stream between the entropy modes and loses nothing."""

import numpy as np
import pytest
from support import cases

import gpucodec
from gpucodec import _backends
from gpucodec._api.pages import Page, Pages
from gpucodec._coders import numpy as plain

DIRECTIONS = pytest.mark.parametrize(("source", "target"), [("raw", "context"), ("context", "raw")])
FIELD = np.sin(np.arange(3000, dtype=np.float32) / 50).reshape(50, 60)
FIELD[3, 4] = np.nan


def same_samples(one, other, **options):
    return gpucodec.decode(one, **options).tobytes() == gpucodec.decode(other, **options).tobytes()


@DIRECTIONS
@pytest.mark.parametrize(
    ("array", "options"),
    [
        (cases.photo(300, 620), {"metadata": {"note": b"kept"}}),
        (cases.photo(40, 50), cases.target_for("dct16")),
        (cases.noise((300, 16, 17), "int16"), {}),
        (FIELD, {}),
        (FIELD, {"max_error": 0.01}),
        (np.zeros((0, 4), np.uint8), {}),
        (np.full((9, 9), 3.5), {}),
        (Pages((Page(cases.photo(20, 30), orientation=6), Page(np.zeros((0, 2))), Page(FIELD))), {}),
    ],
)
def test_a_complete_stream_becomes_the_bytes_that_encode_gives(array, options, source, target):
    data = gpucodec.encode(array, entropy=source, **options)
    assert gpucodec.transcode(data, entropy=target) == gpucodec.encode(array, entropy=target, **options)


@DIRECTIONS
@pytest.mark.parametrize(
    ("array", "transform", "step"),
    [
        (cases.photo(24, 40), "cdf53", 3),
        pytest.param(cases.photo(70, 90, 0), "cdf97", 11, marks=pytest.mark.slow),
        (cases.photo(280, 530), "cdf53", 9973),
        (FIELD, None, 131),
    ],
)
def test_a_cut_stream_keeps_its_samples_there_and_back(array, transform, step, source, target):
    options = cases.target_for(transform) if transform else {}
    whole = gpucodec.encode(array, entropy=source, metadata={"note": b"kept"}, **options)
    for size in range(gpucodec.info(whole).header_size + 20, len(whole), step):
        data = gpucodec.truncate(whole, size=size)
        moved = gpucodec.transcode(data, entropy=target)
        back = gpucodec.transcode(moved, entropy=source)
        assert same_samples(data, moved)
        assert same_samples(data, back)
        assert len(back) < 1.02 * size + 200
        about = gpucodec.info(moved)
        assert (about.entropy, about.exact, about.metadata) == (target, False, {"note": b"kept"})


@DIRECTIONS
def test_both_coders_write_and_read_the_same_stop_marks(source, target, monkeypatch):
    whole = gpucodec.encode(cases.photo(24, 40), entropy=source)
    cuts = [gpucodec.truncate(whole, size=size) for size in range(60, 700, 83)]
    expected = [gpucodec.transcode(data, entropy=target) for data in cuts]
    monkeypatch.setattr(_backends, "host_coder", lambda: plain)
    for data, moved in zip(cuts, expected, strict=True):
        assert gpucodec.transcode(data, entropy=target) == moved
        assert np.array_equal(gpucodec.decode(moved, backend="numpy"), gpucodec.decode(data))


@DIRECTIONS
def test_a_transcoded_cut_can_be_cut_and_transcoded_again(source, target):
    moved = gpucodec.transcode(gpucodec.encode(cases.photo(40, 50), size=400, entropy=source), entropy=target)
    for size in range(gpucodec.info(moved).header_size, len(moved)):
        data = gpucodec.truncate(moved, size=size)
        assert same_samples(data, gpucodec.transcode(data, entropy=source))


def test_a_stream_already_in_that_mode_is_unchanged():
    data = gpucodec.encode(cases.photo(40, 50), size=500)
    assert gpucodec.transcode(bytearray(data), entropy="raw") == data


@pytest.mark.parametrize("entropy", ["raw", "context"])
def test_damage_and_a_missing_tail_are_never_sealed_in(entropy):
    data = gpucodec.encode(cases.photo(40, 50))
    with pytest.raises(gpucodec.TruncatedError, match="whole stream"):
        gpucodec.transcode(data[:-1], entropy=entropy)
    with pytest.raises(gpucodec.ChecksumError):
        gpucodec.transcode(data[:99] + bytes([data[99] ^ 1]) + data[100:], entropy=entropy)


def test_bad_arguments_are_named():
    data = gpucodec.encode(cases.photo(40, 50))
    with pytest.raises(gpucodec.ArgumentError, match="entropy"):
        gpucodec.transcode(data, entropy="huffman")
    with pytest.raises(gpucodec.LimitError, match="6,000 samples"):
        gpucodec.transcode(data, entropy="context", max_samples=5999)
