"""The mask, which tells where the special values are: 0 for none, else a place in their table from 1."""

import math
from types import ModuleType

from ..._backends.base import Array
from .blocks import blocks
from .keys import key_of, key_of_pattern, keys_of, samples_of
from .survey import Survey
from .values import EDGE_TILE, Values

_EDGE_COST = 3
"""An edge costs about as much as this many samples inside a masked area."""


def is_special(keys: Array, found: Survey) -> Array:
    least, greatest = (key_of(end, found.probe.dtype) for end in (found.low, found.high))
    if least == 0 and found.probe.dtype.kind == "f":
        least = -1  # -0.0
    return (keys < keys.dtype.type(least)) | (keys > keys.dtype.type(greatest))


def count_specials(samples: Array, found: Survey, xp: ModuleType) -> int:
    parts = (keys_of(samples[block]) for block in blocks(samples.shape, xp))
    return sum(int(xp.count_nonzero(is_special(keys, found))) for keys in parts)


def without_specials(samples: Array, found: Survey, xp: ModuleType) -> Array:
    """The samples with the lowest value in place of the special ones."""
    if not found.specials:
        return samples
    keys = keys_of(samples)
    lowest = keys.dtype.type(key_of(found.low, samples.dtype))
    return samples_of(xp.where(is_special(keys, found), lowest, keys), samples.dtype)


def mask_of(samples: Array, found: Survey) -> Array:
    keys = keys_of(samples)
    mask = is_special(keys, found).astype("uint8")
    for place, key in enumerate(found.specials[1:], 1):
        mask += (keys == keys.dtype.type(key)).astype("uint8") * place
    return mask


def with_specials(samples: Array, mask: Array, values: Values, xp: ModuleType) -> Array:
    keys = keys_of(samples)
    for place, pattern in enumerate(values.specials, 1):
        keys = xp.where(mask == place, keys.dtype.type(key_of_pattern(pattern, samples.dtype)), keys)
    return samples_of(keys, samples.dtype)


def edges_if_cheaper(mask: Array, kinds: int, xp: ModuleType) -> Array | None:
    """Differences along both axes, modulo `kinds`, within tiles. Only the corners of an area are left."""
    edges = mask
    for _ in range(2):
        before, edges = edges, edges.copy()
        edges[..., 1:] += kinds - before[..., :-1]
        edges[..., ::EDGE_TILE] = before[..., ::EDGE_TILE]
        edges -= (edges >= kinds).astype("uint8") * kinds
        edges = edges.swapaxes(2, 3)
    return edges if _EDGE_COST * int(xp.count_nonzero(edges)) < int(xp.count_nonzero(mask)) else None


def fill_edges(mask: Array, kinds: int, xp: ModuleType) -> None:
    """Turns edges that start at a tile's corner into the mask, in place."""
    pictures, channels, height, width = mask.shape
    for block in blocks((pictures, channels, math.ceil(height / EDGE_TILE), width * EDGE_TILE), xp, whole=1):
        strip = (*block[:2], slice(block[2].start * EDGE_TILE, block[2].stop * EDGE_TILE))
        mask[strip] = _tile_sums(mask[strip], kinds, xp)


def _tile_sums(edges: Array, kinds: int, xp: ModuleType) -> Array:
    height, width = edges.shape[2:]
    down, across = min(height, EDGE_TILE), min(width, EDGE_TILE)
    rows, columns = math.ceil(height / down), math.ceil(width / across)
    padded = xp.zeros((*edges.shape[:2], rows * down, columns * across), "uint16")
    padded[..., :height, :width] = edges
    sums = padded.reshape(-1, down, columns, across)
    for axis in (1, 3):
        sums = xp.cumsum(sums, axis=axis, dtype="uint16")  # at most 64 * 64 * 15
    sums -= sums // kinds * kinds
    return sums.reshape(padded.shape)[..., :height, :width]


def reduced(mask: Array, halvings: int) -> Array:
    """A box's first sample if all of them are special, else 0: a thumbnail shows whatever data there is."""
    for _ in range(2 * halvings):
        odd, mask = mask[..., 1::2], mask[..., ::2].copy()
        mask[..., : odd.shape[-1]] *= (odd != 0).astype("uint8")
        mask = mask.swapaxes(2, 3)
    return mask
