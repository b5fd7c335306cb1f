"""Baseline JPEG with its quantiser table, thresholding and Huffman table fitted to one grey image.

The three are improved in turn, for the least squared error plus a multiple of the bits. libjpeg-turbo writes
the file, from the picture that the chosen indices describe, and any JPEG decoder reads it.
"""

import io

import numpy as np
from PIL import Image
from scipy.fft import dctn, idctn

_ZIGZAG = np.array(sorted(range(64), key=lambda k: (d := k // 8 + k % 8, k // 8 if d % 2 else k % 8)))
_ROUNDS = 3
_ERROR_PER_BIT = np.log(2) / 6
"""In squared steps: the slope of a quantiser's distortion, step^2 / 12, which falls fourfold a bit."""


def encode(image: np.ndarray, step: float) -> bytes:
    """`image` has sides that are multiples of 8. A larger `step` gives a smaller file."""
    height, width = image.shape
    blocks = image.reshape(height // 8, 8, width // 8, 8).swapaxes(1, 2) - 128.0
    coefficients = dctn(blocks, axes=(2, 3), norm="ortho").reshape(-1, 64)[:, _ZIGZAG]

    table = np.full(64, np.clip(np.rint(step), 1, 255))
    indices = np.rint(coefficients / table)
    for _ in range(_ROUNDS):
        indices = _threshold(coefficients, table, _ERROR_PER_BIT * step**2 * _symbol_bits(indices))
        energy = np.square(indices).sum(axis=0)
        fitted = np.divide((coefficients * indices).sum(axis=0), energy, out=table.copy(), where=energy > 0)
        table = np.clip(np.rint(fitted), 1, 255)

    raster = np.argsort(_ZIGZAG)
    blocks = idctn((indices * table)[:, raster].reshape(blocks.shape), axes=(2, 3), norm="ortho")
    picture = np.clip(np.rint(blocks + 128), 0, 255).astype(np.uint8).swapaxes(1, 2).reshape(image.shape)
    file = io.BytesIO()
    Image.fromarray(picture).save(file, "JPEG", qtables=[table[raster].astype(int).tolist()], optimize=True)
    return file.getvalue()


def _category(magnitudes: np.ndarray) -> np.ndarray:
    return np.frexp(magnitudes)[1]


def _symbol_bits(indices: np.ndarray) -> np.ndarray:
    """The cost of a nonzero AC index by the zeros before it and its category. [0, 0] ends a block."""
    block, position = np.nonzero(indices[:, 1:])
    previous = np.where(np.diff(block, prepend=-1) == 0, np.roll(position, 1), -1)
    counts = np.full((16, 13), 0.1)
    runs = position - previous - 1
    np.add.at(counts, (runs % 16, _category(indices[block, position + 1])), 1)
    counts[15, 0] += (runs // 16).sum()  # Sixteen zeros.
    counts[0, 0] += np.count_nonzero(indices[:, -1] == 0)
    bits = np.clip(np.log2(counts.sum() / counts), 1, 16) + np.arange(13)
    return np.vstack([bits + sixteens * bits[15, 0] for sixteens in range(4)])


def _threshold(coefficients: np.ndarray, table: np.ndarray, symbol_cost: np.ndarray) -> np.ndarray:
    """A block's cheapest indices, each the nearest, one less, or zero: a shortest path over its runs."""
    magnitudes = np.abs(coefficients)
    nearest = np.rint(magnitudes / table)
    # best[b, k]: block b up to position k with an index there, less the cost of dropping them all.
    best = np.full(coefficients.shape, np.inf)
    best[:, 0] = 0
    previous = np.zeros(coefficients.shape, int)
    chosen = nearest.copy()
    for k in range(1, 64):
        for less in (0, 1):
            (b,) = np.nonzero(nearest[:, k] > less)
            index = nearest[b, k] - less
            paths = best[b, :k] + symbol_cost[k - 1 :: -1].T[_category(index)]
            cost = paths.min(axis=1) + (magnitudes[b, k] - index * table[k]) ** 2 - magnitudes[b, k] ** 2
            better = cost < best[b, k]
            b = b[better]
            best[b, k], previous[b, k], chosen[b, k] = (
                cost[better],
                paths.argmin(axis=1)[better],
                index[better],
            )

    best[:, :-1] += symbol_cost[0, 0]
    last = best.argmin(axis=1)
    indices = np.zeros_like(coefficients)
    for k in range(63, -1, -1):
        here = last == k
        indices[here, k] = chosen[here, k]
        last[here] = previous[here, k]
    return np.copysign(indices, coefficients)
