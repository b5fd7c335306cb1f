import numpy as np
import pytest
from support.cases import photo

import gpucodec

IMAGE = photo(20, 30)
DATA = gpucodec.encode(IMAGE, backend="numpy")
READ_ONLY = np.broadcast_to(np.uint8(0), IMAGE.shape)


def refused(cause, function, *arguments, **options):
    with pytest.raises(gpucodec.Error, match=cause) as caught:
        function(*arguments, **options)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bpp": 1, "size": 100}, "at most one"),
        *[
            ({"bpp": value}, "bpp must be")
            for value in (0, -1, float("nan"), float("inf"), "1", True, [1], 10**400)
        ],
        *[({"size": value}, "size must be") for value in (-1, 1.5, "9", True)],
        ({"bpp": 0.001}, "minimum is"),
        ({"transform": "haar"}, "transform must be one of 'cdf53'"),
        ({"transform": ["cdf53"]}, "transform must be"),
        ({"transform": "dct16"}, "needs a target"),
        ({"entropy": "huffman"}, "entropy must be"),
        ({"channel_axis": 3}, "out of range"),
        ({"channel_axis": "last"}, "channel_axis must be"),
        ({"channel_axis": 1.0}, "channel_axis must be"),
        ({"metadata": b"x"}, "metadata must map"),
        ({"metadata": {"a": "text"}}, "must be bytes"),
        ({"metadata": {1: b""}}, "metadata name"),
        ({"metadata": {"\ud800": b""}}, "metadata name"),
        ({"backend": "opencl"}, "backend must be"),
        ({"threads": 0}, "threads must be"),
        ({"stream": 7}, "stream"),
    ],
)
def test_a_wrong_encode_option_is_named(options, cause):
    refused(cause, gpucodec.encode, IMAGE, **options)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (None, "NoneType"),
        ("photo.png", "str"),
        (np.uint8(3), "at least one axis"),
        (np.zeros(3, complex), "complex"),
        (np.zeros(3, "datetime64[s]"), "datetime"),
        ([[1], [2, 3]], "list"),
        (np.ma.masked_equal(IMAGE, 0), "mask"),
        (np.broadcast_to(np.uint8(0), (1 << 31,)), "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_an_image_is_named(array, cause):
    refused(cause, gpucodec.encode, array)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_bytes": 100, "bpp": 1}, "at most one"),
        ({"max_bytes": 3}, "minimum is"),
        ({"max_bytes": -1}, "max_bytes must be"),
        ({"bpp": 0.01}, "minimum is"),
        ({"reduce": -1}, "reduce must be"),
        ({"reduce": 0.5}, "reduce must be"),
        ({"region": (0, 0, 5, 5)}, "two slices"),
        ({"region": np.s_[1:5]}, "two slices"),
        ({"region": np.s_[:, :, :]}, "two slices"),
        ({"region": np.s_[::2, :]}, "step"),
        ({"region": np.s_[0.5:, :]}, "integer"),
        ({"region": np.s_[::1.0, :]}, "step"),
        ({"backend": np.zeros(2)}, "backend must be"),
        ({"index": 1}, "out of range"),
        ({"index": "0"}, "index must be"),
        ({"channel_axis": 3}, "out of range"),
        ({"channel_axis": None}, "has 3"),
        ({"partial": "yes"}, "partial must be"),
        ({"max_samples": 100}, "max_samples"),
        ({"device": "gpu"}, "device must be"),
        ({"device": "cuda", "backend": "native"}, "CPU"),
        ({"out": np.zeros((20, 30), np.uint8)}, r"\(20, 30, 3\)"),
        ({"out": np.zeros(IMAGE.shape, np.int16)}, "uint8"),
        ({"out": READ_ONLY}, "read-only"),
        ({"out": [0]}, "out must be"),
    ],
)
def test_a_wrong_decode_option_is_named(options, cause):
    refused(cause, gpucodec.decode, DATA, **options)


def test_other_wrong_calls_are_named():
    refused("Read the file first", gpucodec.decode, "photo.gpc")
    refused("NoneType", gpucodec.info, None)
    refused("needs a target", gpucodec.truncate, DATA)
    refused("at most one", gpucodec.truncate, DATA, size=100, bpp=1)
    refused("minimum is", gpucodec.truncate, DATA, size=3)
    refused("sequence", gpucodec.decode_batch, DATA)
    refused("errors must be", gpucodec.decode_batch, [DATA], errors="ignore")
    refused("unknown option 'quality'", gpucodec.encode_batch, [IMAGE], quality=3)
    refused("2 values for 1 items", gpucodec.encode_batch, [IMAGE], bpp=[1, 2])
    refused("stack 1 items", gpucodec.decode_batch, [DATA], out=np.zeros((2, *IMAGE.shape), np.uint8))


def test_any_buffer_is_a_stream():
    strided = np.repeat(np.frombuffer(DATA, np.uint8), 2)[::2]
    for data in (bytearray(DATA), memoryview(DATA), np.frombuffer(DATA, np.uint8), strided):
        assert np.array_equal(gpucodec.decode(data), IMAGE)
