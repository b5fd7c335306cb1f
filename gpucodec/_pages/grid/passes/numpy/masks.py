"""The mask, which tells where the special values are: 0 for none, else a place in their table from 1."""

import math

import numpy as np

from ....._backends.base import Array
from ...fields import EDGE_TILE, Grid
from ...keys import Ordinary, key_of_pattern, keys_of, samples_of
from .blocks import blocks


def _special_keys(grid: Grid) -> list[int]:
    return [key_of_pattern(pattern, grid.sample_dtype) for pattern in grid.specials]


def mask_of(samples: Array, ordinary: Ordinary, grid: Grid) -> Array:
    keys = keys_of(samples)
    mask = (~ordinary.holds(keys)).astype("uint8")
    for place, key in enumerate(_special_keys(grid)[1:], 2):
        mask[keys == key] = place
    return mask


def with_specials(samples: Array, mask: Array | None, grid: Grid) -> Array:
    if mask is None:
        return samples
    keys = keys_of(samples)
    table = np.array([0, *_special_keys(grid)], keys.dtype)
    return samples_of(np.where(mask == 0, keys, table[mask]), samples.dtype)


def edges_of(mask: Array, kinds: int) -> Array:
    """Differences along both axes, modulo `kinds`, within tiles. Only the corners of an area are left."""
    edges = mask
    for _ in range(2):
        before, edges = edges, edges.copy()
        edges[..., 1:] += kinds - before[..., :-1]
        edges[..., ::EDGE_TILE] = before[..., ::EDGE_TILE]
        edges = (edges % kinds).swapaxes(2, 3)
    return edges


def sum_edges(mask: Array, kinds: int) -> None:
    """Turns edges that start at a tile's corner into the mask, in place."""
    pictures, channels, height, width = mask.shape
    for block in blocks((pictures, channels, math.ceil(height / EDGE_TILE), width * EDGE_TILE), whole=1):
        strip = (*block[:2], slice(block[2].start * EDGE_TILE, block[2].stop * EDGE_TILE))
        mask[strip] = _tile_sums(mask[strip], kinds)


def _tile_sums(edges: Array, kinds: int) -> Array:
    height, width = edges.shape[2:]
    down, across = min(height, EDGE_TILE), min(width, EDGE_TILE)
    rows, columns = math.ceil(height / down), math.ceil(width / across)
    padded = np.zeros((*edges.shape[:2], rows * down, columns * across), "uint16")
    padded[..., :height, :width] = edges
    sums = padded.reshape(-1, down, columns, across)
    for axis in (1, 3):
        sums = np.cumsum(sums, axis=axis, dtype="uint16")  # at most 64 * 64 * 15
    return (sums % kinds).reshape(padded.shape)[..., :height, :width]
