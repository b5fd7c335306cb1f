"""Whatever a stream holds, the kernels stay in their buffers. test_sanitised.py runs these too."""

from dataclasses import replace

import numpy as np
import pytest
from support import cases

import gpucodec
from gpucodec import _backends
from gpucodec._container.file import GpcFile
from gpucodec._format import checkpoints


def decode_within_a_frame(cupy, data, shape, **options):
    """Gives the samples, having checked that nothing round them was written."""
    frame = cupy.asarray(np.full((shape[0] + 4, shape[1] + 4, shape[2]), 77, np.uint8))
    gpucodec.decode(data, out=frame[2:-2, 2:-2], **options)
    found = frame.get()
    inside = found[2:-2, 2:-2].copy()
    found[2:-2, 2:-2] = 77
    assert (found == 77).all()
    return inside


def tamper(monkeypatch, change):
    coder = _backends.host_coder()
    honest = coder.decode_maps
    monkeypatch.setattr(coder, "decode_maps", lambda *arguments: list(map(change, honest(*arguments))))


@pytest.mark.parametrize("transform", ["cdf53", "iupilw7", "cdf97", "dct16"])
def test_random_payloads_with_good_crcs_write_only_the_output(cupy, transform):
    image = cases.photo(45, 70)
    data = gpucodec.encode(image, **cases.target_for(transform))
    container = GpcFile.in_memory(memoryview(data))
    header = data[: gpucodec.info(data).header_size]
    honest = bytes(checkpoints.unseal(container.sealed, container.header.payload_length))
    rng, pictures = np.random.default_rng(0), set()
    for planes in (*range(0, 64, 7), 31, 32, 33, 63):
        # The first piece's head is kept, and its stream then claims this many planes.
        head = next(n for n, byte in enumerate(honest) if byte < 128) + 1
        payload = honest[:head] + bytes([planes]) + rng.bytes(len(honest) - head - 1)
        try:
            forged = b"".join([header, *checkpoints.seal(payload)])
            pictures.add(decode_within_a_frame(cupy, forged, image.shape).tobytes())
        except gpucodec.FormatError:
            continue
    assert len(pictures) > 5


@pytest.mark.parametrize("transform", ["cdf53", "cdf97"])
@pytest.mark.parametrize(
    "lie",
    [
        {"offset": -1},
        {"offset": 1 << 40},
        {"offset": (1 << 63) - 1},
        {"offset": -1 << 63},
        {"top": 255},
        {"top": 33, "low": 32},
        {"low": 255},
        {"words": 0},
        {"words": 1},
    ],
    ids=str,
)
def test_maps_that_point_outside_their_words_are_read_as_empty(cupy, monkeypatch, transform, lie):
    image = cases.photo(45, 70)
    data = gpucodec.encode(image, **cases.target_for(transform))

    def change(maps):
        if "words" in lie:
            return replace(maps, words=maps.words[: lie["words"]])
        return replace(maps, **{name: np.full_like(getattr(maps, name), n) for name, n in lie.items()})

    tamper(monkeypatch, change)
    assert (decode_within_a_frame(cupy, data, image.shape) == 128).all()


@pytest.mark.parametrize("transform", ["dd137", "iupilw5", "cdf97", "dct8"])
def test_random_maps_write_only_the_output(cupy, monkeypatch, transform):
    image = cases.photo(70, 131)
    data, rng = gpucodec.encode(image, **cases.target_for(transform)), np.random.default_rng(0)

    def change(maps):
        top, low, refined = rng.integers(0, [[36], [33], [256]], (3, len(maps.top))).astype(np.uint8)
        words = np.frombuffer(rng.bytes(8 * 300), np.uint64)
        return type(maps)(top, low, refined, rng.integers(-5, 305, len(top)), words)

    tamper(monkeypatch, change)
    assert len({decode_within_a_frame(cupy, data, image.shape).tobytes() for _ in range(8)}) == 8
