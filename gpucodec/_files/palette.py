"""Palette images are coded as their colours, and get their indices back when the copy is exact.

Indices matter where they are class labels. Where two entries have one colour, the colours alone cannot
give them, so each pixel's rank among the equal entries is kept beside the picture: the ties.
"""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from .contents import PALETTE, TIES, Array, inflate

_RANK = np.dtype("<u2")


def store_table(table: Array) -> bytes:
    return bytes([table.shape[1]]) + table.tobytes()


def stored_table(metadata: Mapping[str, bytes]) -> Array | None:
    """The palette as (entries, 3 or 4) bytes, or None when none is stored."""
    data = metadata.get(PALETTE)
    return np.frombuffer(data, np.uint8, offset=1).reshape(-1, data[0]) if data else None


def expand(indices: Array, table: Array) -> tuple[Array, Array]:
    """Each pixel's colour, and its rank among the entries of that colour."""
    table, order, keys = _sorted(table)
    ranks = np.empty(len(table), _RANK)
    ranks[order] = np.arange(len(table)) - np.searchsorted(keys, keys)
    return table[indices], ranks[indices]


def store_ties(ranks: Sequence[Array]) -> bytes:
    if not any(page.any() for page in ranks):
        return b""
    return zlib.compress(b"".join(page.tobytes() for page in ranks))


class Ties:
    """Gives indices back to the palette pages of one picture, in their order."""

    def __init__(self, metadata: Mapping[str, bytes]) -> None:
        self._ranks = np.frombuffer(inflate(metadata[TIES]), _RANK) if TIES in metadata else None

    def contract(self, colours: Array, table: Array) -> Array | None:
        """The indices of `colours`, or None when the table does not hold them all."""
        if colours.dtype != np.uint8 or colours.shape[-1] != table.shape[1]:
            return None
        table, order, keys = _sorted(table)
        places = np.searchsorted(keys, _keys(colours))
        if self._ranks is not None:
            ranks, self._ranks = self._ranks[: places.size], self._ranks[places.size :]
            places += ranks.reshape(places.shape)
        indices: Array = order.astype(np.uint16)[np.minimum(places, len(table) - 1)]
        return indices if np.array_equal(table[indices], colours) else None


def _sorted(table: Array) -> tuple[Array, Array, Array]:
    # Viewers show an index beyond the palette as opaque black.
    black = np.array([0, 0, 0, 255], np.uint8)[: table.shape[1]]
    table = np.concatenate([table, np.tile(black, (max(0, 256 - len(table)), 1))])
    keys = _keys(table)
    order = np.argsort(keys, kind="stable")
    return table, order, keys[order]


def _keys(colours: Array) -> Array:
    keys = np.zeros(colours.shape[:-1], np.uint32)
    for channel in range(colours.shape[-1]):
        keys = keys << 8 | colours[..., channel]
    return keys
