"""Palette images are coded as their colours, and get their indices back when the copy is exact.

Indices matter where they are class labels. Where two entries have one colour, the colours alone cannot
give them, so each pixel's rank among the equal entries is kept beside the picture: the ties.
The palette and the ties each have a compact form, which only files with a palette page use.
"""

import math
import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from .._errors import Error
from .contents import PALETTE, TIES, Array, ImageError, inflate

_RANK = np.dtype("<u2")
_MOST_RANKS, _MOST_ENTRIES = 1 << 29, 1 << 16
_COMPACT_TABLE = 128
"""Added to the number of channels in the first byte."""
_COMPACT_TIES = b"\x89GPC"


def store_table(table: Array) -> bytes:
    return bytes([table.shape[1]]) + table.tobytes()


def stored_table(metadata: Mapping[str, bytes]) -> Array | None:
    """The palette as (entries, 3 or 4) bytes, or None when none is stored."""
    if not (data := metadata.get(PALETTE)):
        return None
    is_compact, channels = divmod(data[0], _COMPACT_TABLE)
    values = np.frombuffer(inflate(data[1:], 4 * _MOST_ENTRIES + 1) if is_compact else data[1:], np.uint8)
    if channels not in (3, 4) or values.size % channels or not 0 < values.size <= channels * _MOST_ENTRIES:
        raise ImageError(f"its palette has {values.size:,} bytes for entries of {channels}")
    if is_compact:
        return np.ascontiguousarray(values.reshape(channels, -1).cumsum(axis=1, dtype=np.uint8).T)
    return values.reshape(-1, channels)


def store_ties(ranks: Sequence[Array]) -> bytes:
    if not any(page.any() for page in ranks):
        return b""
    return zlib.compress(b"".join(page.tobytes() for page in ranks))


def stored_ranks(ties: bytes, most: int = _MOST_RANKS) -> Array:
    """The ranks of all pages' pixels in a row. There may be at most so many."""
    if not ties.startswith(_COMPACT_TIES):
        data = inflate(ties, _RANK.itemsize * most + 1)
        return np.frombuffer(data, _RANK, len(data) // _RANK.itemsize)
    from .._api.decoding import decode

    try:
        ranks: Array = decode(ties, max_samples=most, threads=1)
    except Error as error:
        raise ImageError(f"its ties cannot be decoded ({error})") from None
    if ranks.dtype != _RANK:
        raise ImageError(f"its ties are {ranks.dtype}, not uint16")
    return ranks.ravel()


def compacted(metadata: Mapping[str, bytes], sizes: Sequence[tuple[int, ...]]) -> dict[str, bytes]:
    """The metadata with the palette and the ties in their shorter forms. `sizes` has the pages' sides."""
    from .._api.encoding import encode

    forms = {}
    try:
        if (table := stored_table(metadata)) is not None:
            steps = np.diff(table, axis=0, prepend=np.uint8(0)).T.tobytes()
            forms[PALETTE] = bytes([_COMPACT_TABLE + table.shape[1]]) + zlib.compress(steps, 9)
        if TIES in metadata and len({width for _, width in sizes}) == 1:
            ranks = stored_ranks(metadata[TIES], sum(map(math.prod, sizes)))
            if ranks.size % sizes[0][1] == 0:
                forms[TIES] = encode(ranks.reshape(-1, sizes[0][1]), transform="palette", threads=1)
    except ImageError:  # the entries are the caller's own, and stay as they are
        return dict(metadata)
    return {name: min(value, forms.get(name, value), key=len) for name, value in metadata.items()}


def plain(name: str, value: bytes) -> bytes:
    """What a palette's or the ties' entry says, in bytes that are the same for each of its forms."""
    if name == TIES:
        return stored_ranks(value).tobytes()
    table = stored_table({name: value})
    return value if table is None else store_table(table)


def expand(indices: Array, table: Array) -> tuple[Array, Array]:
    """Each pixel's colour, and its rank among the entries of that colour."""
    table, order, keys = _sorted(table)
    ranks = np.empty(len(table), _RANK)
    ranks[order] = np.arange(len(table)) - np.searchsorted(keys, keys)
    return table.take(indices, axis=0), ranks.take(indices)


def indices_of(colours: Array, table: Array, ranks: Array | None) -> Array | None:
    """The opposite of `expand`, or None when the table does not hold all the colours."""
    if colours.dtype != np.uint8 or colours.shape[-1] != table.shape[1]:
        return None
    table, order, keys = _sorted(table)
    # Only the first pixel of each run is looked up, which makes a mask many times faster.
    channels, flat = table.shape[1], np.ascontiguousarray(colours).reshape(-1)
    starts = np.zeros(flat.size // channels, bool)
    starts[np.flatnonzero(flat[channels:] != flat[:-channels]) // channels + 1] = starts[:1] = True
    if ranks is not None:
        ranks = ranks.reshape(-1)
        starts[1:] |= ranks[1:] != ranks[:-1]
    firsts = np.flatnonzero(starts)
    wanted = _keys(flat.reshape(-1, channels).take(firsts, axis=0))
    places = np.searchsorted(keys, wanted) + (0 if ranks is None else ranks[firsts])
    if places.max(initial=0) >= len(keys) or not np.array_equal(keys[places], wanted):
        return None
    indices = order.astype(np.uint8 if len(table) <= 256 else np.uint16)[places]
    return np.repeat(indices, np.diff(firsts, append=starts.size)).reshape(colours.shape[:-1])


class Ties:
    """Gives indices back to the palette pages of one picture, in their order."""

    def __init__(self, metadata: Mapping[str, bytes]) -> None:
        self._ranks = stored_ranks(metadata[TIES]) if TIES in metadata else None

    def contract(self, colours: Array, table: Array) -> Array | None:
        """The indices of `colours` as uint16, or None when the table does not hold them all."""
        ranks, count = None, math.prod(colours.shape[:-1])
        if self._ranks is not None:
            ranks, self._ranks = self._ranks[:count], self._ranks[count:]
            if len(ranks) < count:
                return None
        indices = indices_of(colours, table, ranks)
        return None if indices is None else indices.astype(np.uint16)


def padded(table: Array) -> Array:
    """The table with at least 256 entries. Viewers show an index beyond the palette as opaque black."""
    black = np.array([0, 0, 0, 255], np.uint8)[: table.shape[1]]
    return np.concatenate([table, np.tile(black, (max(0, 256 - len(table)), 1))])


def _sorted(table: Array) -> tuple[Array, Array, Array]:
    table = padded(table)
    keys = _keys(table)
    order = np.argsort(keys, kind="stable")
    return table, order, keys[order]


def _keys(colours: Array) -> Array:
    keys = np.zeros(colours.shape[:-1], np.uint32)
    for channel in range(colours.shape[-1]):
        keys = keys << 8 | colours[..., channel]
    return keys
