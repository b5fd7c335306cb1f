"""The integer discrete Tchebichef transform (iDTT) on 8x8 blocks.

The 2017 paper takes it from Xiao et al. (Neurocomputing 214, 2016) and does not give its factors. Here the
orthonormal matrix is factored into nine steps that each add a rounded sum of the others to one sample, which
any matrix of determinant +-1 allows.
"""

import functools
from collections.abc import Callable

import numpy as np

SIDE = 8
_BITS = 20
# The order of the samples and of the degrees decides how much the later steps amplify the earlier roundings.
# A search over the matrix alone, with no image, found these. The error's variance is 0.16 in each dimension.
_INPUTS = np.array([3, 6, 1, 0, 7, 5, 2, 4])
_OUTPUTS = np.array([7, 0, 5, 4, 2, 1, 6, 3])


def matrix() -> np.ndarray:
    """Row k is the polynomial of degree k that is orthonormal to the lower ones over the eight samples."""
    q, r = np.linalg.qr(np.vander(np.arange(SIDE) - (SIDE - 1) / 2, increasing=True))
    return (q * np.sign(np.diag(r))).T


def forward(image: np.ndarray) -> np.ndarray:
    """Rows, then columns. Each block's coefficients stay in its place."""
    return _along_columns(_along_columns(image.T, _analyse).T, _analyse)


def inverse(blocks: np.ndarray) -> np.ndarray:
    return _along_columns(_along_columns(blocks, _synthesise).T, _synthesise).T


def _along_columns(array: np.ndarray, transform: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    samples = np.array(array.reshape(-1, SIDE, array.shape[1]).swapaxes(0, 1), np.int64, order="C")
    return (
        transform(samples.reshape(SIDE, -1))
        .reshape(samples.shape)
        .swapaxes(0, 1)
        .reshape(array.shape)
        .astype(np.int32)
    )


def _analyse(x: np.ndarray) -> np.ndarray:
    x = x[_INPUTS]
    for target, taps in _steps():
        x[target] += _rounded(taps, x)
    return x[np.argsort(_OUTPUTS)]


def _synthesise(x: np.ndarray) -> np.ndarray:
    x = x[_OUTPUTS]
    for target, taps in reversed(_steps()):
        x[target] -= _rounded(taps, x)
    return x[np.argsort(_INPUTS)]


def _rounded(taps: np.ndarray, x: np.ndarray) -> np.ndarray:
    return (np.einsum("k,kn->n", taps, x) + (1 << _BITS - 1)) >> _BITS


@functools.cache
def _steps() -> list[tuple[int, np.ndarray]]:
    """Each step's sample, and its taps in fixed point."""
    steps = _single_row_steps(matrix()[np.ix_(_OUTPUTS, _INPUTS)])
    return [(row, np.rint(taps * (1 << _BITS)).astype(np.int64)) for row, taps in steps]


def _single_row_steps(target: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Factor a matrix of determinant 1 into a step on the last sample and then one on each sample in turn.

    Step k can give output k only if the leading minor of order k + 1 is 1. The first step sees to that: it
    takes a multiple of the last column from each of the others.
    """
    rest = target.copy()
    first = np.zeros(SIDE)
    for k in range(SIDE - 1):
        leading = rest[: k + 1]
        first[k] = (np.linalg.det(leading[:, : k + 1]) - 1) / np.linalg.det(leading[:, [*range(k), -1]])
        rest[:, k] -= first[k] * rest[:, -1]
    steps = [(SIDE - 1, first)]
    state = np.eye(SIDE)
    for k in range(SIDE):
        taps = np.linalg.solve(state.T, rest[k])
        taps[k] = 0
        steps.append((k, taps))
        state[k] = rest[k]
    return steps
