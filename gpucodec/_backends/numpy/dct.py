"""The block DCT of UFERS, regrouped into subbands.

The butterflies are Lee's, in float32 and in the one order that every back end follows. They leave out the
factor 2/N of an orthonormal NxN DCT, which the quantiser supplies.
"""

import numpy as np

from ..._format.geometry import LL
from ..._format.transforms import DCT_FACTORS
from ..base import Array

_FACTORS = np.array(DCT_FACTORS, np.float32)


def _butterflies(x: list[Array]) -> list[Array]:
    """X[k] = sum_i x[i] cos((2i + 1) k pi / 2n)."""
    n = len(x)
    if n == 1:
        return x
    half = n // 2
    even = _butterflies([x[i] + x[n - 1 - i] for i in range(half)])
    odd = _butterflies([(x[i] - x[n - 1 - i]) * _FACTORS[half - 1 + i] for i in range(half)])
    odd = [odd[k] + odd[k + 1] for k in range(half - 1)] + odd[-1:]
    return [value for pair in zip(even, odd, strict=True) for value in pair]


def _transposed_butterflies(x: list[Array]) -> list[Array]:
    """x[i] = sum_k X[k] cos((2i + 1) k pi / 2n)."""
    n = len(x)
    if n == 1:
        return x
    half = n // 2
    even = _transposed_butterflies(x[0::2])
    odd = _transposed_butterflies(x[1:2] + [x[2 * k - 1] + x[2 * k + 1] for k in range(1, half)])
    odd = [odd[i] * _FACTORS[half - 1 + i] for i in range(half)]
    return [even[i] + odd[i] for i in range(half)] + [even[i] - odd[i] for i in reversed(range(half))]


def _dct(blocks: Array, axis: int) -> Array:
    values = _butterflies(list(np.moveaxis(blocks, axis, 0)))
    return np.stack([values[0] * _FACTORS[0], *values[1:]], axis)


def _idct(blocks: Array, axis: int) -> Array:
    values = list(np.moveaxis(blocks, axis, 0))
    return np.stack(_transposed_butterflies([values[0] * _FACTORS[0], *values[1:]]), axis)


def _group(blocks: Array, side: int, orientation: int) -> Array:
    """A subband's side x side coefficients in each block of [..., block row, v, block column, u]."""
    v, u = side * (orientation >> 1), side * (orientation & 1)
    return blocks[..., v : v + side, :, u : u + side]


def forward(picture: Array, levels: int) -> dict[tuple[int, int], Array]:
    """The subbands by (level, orientation). The last row and column are repeated to fill the blocks."""
    block = 1 << levels
    *lead, height, width = picture.shape
    padded = np.pad(picture, [(0, 0)] * len(lead) + [(0, -height % block), (0, -width % block)], "edge")
    rows, columns = padded.shape[-2] // block, padded.shape[-1] // block
    blocks = _dct(_dct(padded.reshape(*lead, rows, block, columns, block), -1), -3)
    kinds = [(levels, LL)] + [(level, kind) for level in range(1, levels + 1) for kind in (1, 2, 3)]
    return {
        (level, kind): _group(blocks, block >> level, kind).reshape(*lead, rows * (block >> level), -1)
        for level, kind in kinds
    }


def inverse(bands: dict[tuple[int, int], Array], levels: int, reduce: int) -> Array:
    """The picture at 1 / 2**reduce of its size, from a smaller inverse DCT of the coarser bands."""
    block = 1 << (levels - reduce)
    *lead, rows, columns = bands[levels, LL].shape
    blocks = np.empty((*lead, rows, block, columns, block), np.float32)
    for (level, kind), band in bands.items():
        side = 1 << (levels - level)
        _group(blocks, side, kind)[...] = band.reshape(*lead, rows, side, columns, side)
    return _idct(_idct(blocks, -3), -1).reshape(*lead, rows * block, columns * block)
