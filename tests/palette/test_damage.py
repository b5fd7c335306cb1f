"""Damage to a palette page is reported, and a forged one is read alike by all back ends, within limits."""

import tracemalloc

import numpy as np
import pytest
from support.flat import assert_same_bits, depth, labels, screenshot
from support.forge import header_of, with_payload

import gpucodec
from gpucodec._format import varint

ARRAYS = {
    "mask": labels(17, 20),
    "bools": labels(17, 20) > 2,
    "stack": np.stack([depth(9, 20, seed) for seed in range(5)]).astype(np.float32),
    "screenshot": screenshot(22, 26),
}


def forged(shape, dtype=1, fields=b"\x0a\x07", version=2):
    """A whole file with no payload, whose gray page has these fields after its look."""
    sides = b"".join(map(varint.pack, shape))
    return header_of(bytes([2, 0, dtype, len(shape)]) + sides + bytes([0, 1]) + fields, version)


def test_a_page_with_no_payload_is_its_first_pixel(backend):
    assert_same_bits(gpucodec.decode(forged((3, 4)), backend=backend), np.full((3, 4), 7, np.uint8))


def test_any_changed_byte_and_any_cut_is_an_error(backend):
    data = gpucodec.encode(ARRAYS["mask"], transform="palette", metadata={"a": b"b"})
    for place in range(len(data)):
        changed = data[:place] + bytes([data[place] ^ 1 << place % 8]) + data[place + 1 :]
        for damaged in (changed, data[:place]):
            with pytest.raises(gpucodec.FormatError):
                gpucodec.decode(damaged, backend=backend)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (forged((3, 4), fields=b"\x1a\x07"), "palette with levels"),
        (forged((3, 4), fields=b"\x8a\x07"), "colour transform"),
        (forged((3, 4), dtype=0), "neither 0 nor 1"),
        (forged((3, 4), dtype=3), "header"),
        (forged((3, 4), version=1), "version"),
        (forged((3, 4), dtype=129), "header|transform"),
    ],
)
def test_a_header_that_no_encoder_writes_is_refused(data, words, backend):
    with pytest.raises(gpucodec.FormatError, match=words):
        gpucodec.decode(data, backend=backend)


@pytest.mark.parametrize("shape", [(1 << 20, 1 << 20), (1 << 30, 1 << 20, 1, 1)])
@pytest.mark.parametrize("read", [{}, {"reduce": 30}, {"region": np.s_[:1, :1]}, {"resize": (1, 1)}])
def test_the_limit_is_checked_before_anything_is_allocated(shape, read, backend):
    gpucodec.decode(forged((1, 1)), backend=backend)  # The imports are no part of the peak.
    tracemalloc.start()
    try:
        with pytest.raises(gpucodec.LimitError, match="max_samples"):
            gpucodec.decode(forged(shape), backend=backend, **read)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("trials", [4, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ARRAYS)
def test_the_back_ends_agree_on_forged_substreams(name, trials):
    random, data = np.random.default_rng(0), gpucodec.encode(ARRAYS[name], transform="palette")

    def garbled(payload):
        kept = payload[: random.integers(3, len(payload))] if random.random() < 0.7 else b""
        return kept + (b"" if kept else varint.pack(4 * 300)) + random.bytes(300 if not kept else 9)

    def outcome(file, backend):
        try:
            return gpucodec.decode(file, backend=backend).tobytes()
        except gpucodec.FormatError as error:
            return type(error)

    for _ in range(trials):
        file = with_payload(data, garbled)
        assert outcome(file, "native") == outcome(file, "numpy")
