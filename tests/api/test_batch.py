import pickle

import numpy as np
import pytest
from support.cases import photo

import gpucodec
from gpucodec import _backends
from gpucodec._api.pages import Page, Pages

IMAGES = [photo(20 + 7 * n, 50 - n, seed=n) for n in range(6)]


@pytest.mark.parametrize("threads", [1, 4])
def test_a_batch_equals_its_items_one_by_one(threads, backend):
    streams = gpucodec.encode_batch(IMAGES, threads=threads, backend=backend)
    assert streams == [gpucodec.encode(image) for image in IMAGES]
    decoded = gpucodec.decode_batch(iter(streams), threads=threads, backend=backend)
    assert all(np.array_equal(a, b) for a, b in zip(decoded, IMAGES, strict=True))


def test_an_empty_batch_gives_an_empty_list():
    assert gpucodec.encode_batch([]) == gpucodec.decode_batch([]) == []


def test_a_stacked_array_goes_in_and_out():
    stack = photo(5 * 20, 30).reshape(5, 20, 30, 3)
    out = np.zeros((5, 3, 20, 30), np.uint8)
    assert gpucodec.decode_batch(gpucodec.encode_batch(stack), out=out, channel_axis=0) is out
    assert np.array_equal(out, stack.transpose(0, 3, 1, 2))


def test_options_may_differ_between_items():
    sizes, notes = np.arange(200, 260, 10), [{"n": bytes([n])} for n in range(6)]
    streams = gpucodec.encode_batch(IMAGES, size=sizes, metadata=notes)
    assert streams == [
        gpucodec.encode(a, size=s, metadata=m) for a, s, m in zip(IMAGES, sizes, notes, strict=True)
    ]
    regions = [np.s_[n : n + 5, : 2 * n + 1] for n in range(6)]
    decoded = gpucodec.decode_batch(streams, region=regions, max_bytes=list(sizes // 2))
    for data, region, size, part in zip(streams, regions, sizes, decoded, strict=True):
        assert np.array_equal(part, gpucodec.decode(data, region=region, max_bytes=size // 2))
    assert {part.shape for part in gpucodec.decode_batch(streams, region=np.s_[:4, :5])} == {(4, 5, 3)}


@pytest.mark.parametrize("threads", [1, 3])
def test_an_error_carries_its_index(threads):
    streams = gpucodec.encode_batch(IMAGES)
    streams[2] = streams[2][:-1]
    streams[4] = streams[4][:50] + b"?" + streams[4][51:]
    with pytest.raises(gpucodec.TruncatedError, match="item 2") as caught:
        gpucodec.decode_batch(streams, threads=threads)
    assert pickle.loads(pickle.dumps(caught.value)).index == 2
    results = gpucodec.decode_batch(streams, errors="return", threads=threads)
    assert [type(result).__name__ for result in results[2:]] == [
        "TruncatedError",
        "ndarray",
        "ChecksumError",
        "ndarray",
    ]
    assert results[4].index == 4
    results = gpucodec.encode_batch([IMAGES[0], "text"], errors="return", threads=threads)
    assert isinstance(results[0], bytes)
    assert results[1].index == 1


def test_the_pages_of_one_file_are_read_in_one_go(backend, monkeypatch):
    data = gpucodec.encode(Pages(tuple(map(Page, IMAGES))))
    chosen, jobs = _backends.select(backend), []
    real = chosen.decode
    monkeypatch.setattr(chosen, "decode", lambda some, threads: jobs.extend(some) or real(some, threads))
    order = [0, 1, 2, 3, 4, 5, 5, 2]
    decoded = gpucodec.decode_batch([data] * 8, index=order, backend=backend, threads=1)
    assert all(np.array_equal(page, IMAGES[n]) for page, n in zip(decoded, order, strict=True))
    assert [len(job.parts) for job in jobs] == [6, 1, 1]
    damaged = data[:-9] + bytes(9)
    errors = gpucodec.decode_batch([damaged] * 3, index=[0, 1, 2], errors="return", backend=backend)
    assert [(type(error), error.index) for error in errors] == [(gpucodec.ChecksumError, n) for n in range(3)]
