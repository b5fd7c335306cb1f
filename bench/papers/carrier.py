"""gpucodec's own coders on any pyramid of integers, through the public interface.

IUPILW is one-to-one on integer arrays and weights all its bands alike. So a pyramid is what the coder sees
when it is given that pyramid's inverse IUPILW as a 16-bit picture.
"""

import numpy as np

import gpucodec
from bench.papers.transforms import Pyramid, integer_wavelet
from gpucodec._format.geometry import default_levels
from gpucodec._format.transforms import TRANSFORMS

_CARRIER = TRANSFORMS["iupilw5"]


def _wavelet(shape: tuple[int, ...]) -> Pyramid:
    return integer_wavelet(_CARRIER, default_levels(_CARRIER, *shape))


def encode(pyramid: np.ndarray, entropy: str) -> bytes:
    picture = _wavelet(pyramid.shape).inverse(pyramid).astype(np.int16)
    return gpucodec.encode(picture, transform=_CARRIER.name, entropy=entropy)


def decode(data: bytes) -> np.ndarray:
    picture = gpucodec.decode(data)
    return _wavelet(picture.shape).forward(picture)
