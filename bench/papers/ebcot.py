"""EBCOT alone: OpenJPEG codes each subband as an image of one resolution, so it applies no transform."""

import imagecodecs
import numpy as np

from bench.papers.transforms import subbands
from gpucodec._format.geometry import HL

_START_OF_DATA = b"\xff\x93"


def _bands(pyramid: np.ndarray, levels: int) -> list[np.ndarray]:
    """OpenJPEG takes every band for LL, whose contexts LH shares. Those of HL are the same, transposed.

    The contexts of HH cannot be had.
    """
    return [band.T if kind == HL else band for (_, kind), band in subbands(pyramid, levels).items()]


def encode(pyramid: np.ndarray, levels: int) -> list[bytes]:
    return [
        imagecodecs.jpeg2k_encode(
            band.astype(np.int16, order="C"), reversible=True, resolutions=1, codecformat="j2k", numthreads=1
        )
        for band in _bands(pyramid, levels)
    ]


def decode(streams: list[bytes], shape: tuple[int, ...]) -> np.ndarray:
    pyramid = np.empty(shape, np.int32)
    for band, stream in zip(_bands(pyramid, len(streams) // 3), streams, strict=True):
        band[:] = imagecodecs.jpeg2k_decode(stream, numthreads=1)
    return pyramid


def size(streams: list[bytes]) -> int:
    """Bytes of all the packets and of one set of markers, as one file would hold them."""
    markers = [stream.index(_START_OF_DATA) + 4 for stream in streams]  # With the two that end the stream.
    return sum(map(len, streams)) - sum(markers[1:])
