"""A cheap look at an array, which tells whether a palette may suit it."""

from typing import NamedTuple

import numpy as np

from ..._backends.base import Array, on_host
from ..._extension import extension

_MOST_SAMPLED = 1024
_SCATTER = 2147483647
_PATCH = 32


class Look(NamedTuple):
    """What holds for some pixels that are spread over an array."""

    pixels: Array
    """As [pixel, channel], on the host."""
    repeats: int
    """Those that equal a neighbour: in turn the other row, and the other column, of their 2x2 block."""
    distinct: int
    gray: bool
    """Whether each has the same sample in all channels."""

    @property
    def may_be_flat(self) -> bool:
        """Whether a palette is worth trying."""
        sampled, narrow = len(self.pixels), self.pixels.itemsize == 1
        # Any 8-bit gray photograph has at most 256 values, so there it takes far fewer to mean anything.
        few = 32 if self.gray and self.pixels.itemsize <= 2 else 256
        if 2 * self.repeats >= sampled or self.distinct <= min(few, sampled // 4):
            return True
        return self.gray and not narrow and 8 * self.distinct < 7 * sampled and self._has_gaps_or_holes()

    def _has_gaps_or_holes(self) -> bool:
        """A wavelet pays for levels that are never used, and for one value sprinkled over the rest."""
        values, counts = np.unique(self.pixels[:, 0], return_counts=True)
        if counts.max() > max(self.repeats, len(self.pixels) // 16):
            return True
        return values.dtype.kind in "iu" and not (values[:-1] + 1 == values[1:]).any()

    @property
    def may_be_photograph(self) -> bool:
        """A photograph on a plain background has any number of repeats."""
        return self.pixels.itemsize == 1 and self.distinct > 16

    @property
    def is_mostly_plain(self) -> bool:
        """Whether at most one pixel in eight lies at an edge. A small array never counts as plain."""
        return 8 * self._changes <= _MOST_SAMPLED

    @property
    def _changes(self) -> int:
        return _MOST_SAMPLED - self.repeats + 1

    def unbeatable_bytes(self, pixels: int) -> int:
        """A palette of this size has found only edges, at 4 bits each, which no wavelet does as well."""
        return pixels * self._changes // (2 * _MOST_SAMPLED) if self.is_mostly_plain else 0


def look_at(samples: Array) -> Look:
    """Takes samples of [picture, channel, row, column], which are not empty and may be on a GPU."""
    if extension is None or not isinstance(samples, np.ndarray):
        return look_slowly(samples)
    pixels, *counts = extension.look_at(samples)
    return Look(np.frombuffer(pixels, samples.dtype).reshape(-1, samples.shape[1]), *counts)


def look_slowly(samples: Array) -> Look:
    """The same as the extension's. Only the pixels that it takes leave a GPU."""
    pictures, channels, height, width = samples.shape
    count = pictures * height * width
    i = np.arange(min(count, _MOST_SAMPLED))
    share = count // len(i)
    picture, y, x = np.unravel_index(i * share + i * i * _SCATTER % share, (pictures, height, width))
    across = (width > 1) & ((i % 2 == 1) | (height == 1))
    rows = np.stack([y, np.where(across, y, np.minimum(y ^ 1, height - 1))])
    columns = np.stack([x, np.where(across, np.minimum(x ^ 1, width - 1), x)])
    places = picture[:, None], np.arange(channels), rows[..., None], columns[..., None]
    both = on_host(samples.take(np.ravel_multi_index(places, samples.shape)))
    taken, beside = both.view(f"u{both.itemsize}")
    repeats = int((taken == beside).all(axis=1).sum())
    return Look(
        both[0], repeats, len({pixel.tobytes() for pixel in taken}), bool((taken == taken[:, :1]).all())
    )


def patches_of(samples: Array) -> Array | None:
    """Squares from all over a large array, as [square, channel, row, column] on the host."""
    pictures, _, height, width = samples.shape
    grid = pictures, height // _PATCH, width // _PATCH
    squares = grid[0] * grid[1] * grid[2]
    if (count := min(squares // 16, 32)) < 8:
        return None
    share = squares // count
    places = (np.unravel_index(i * share + i * i * _SCATTER % share, grid) for i in range(count))
    views = (
        samples[picture, :, y * _PATCH :, x * _PATCH :] for picture, y, x in np.array([*places]).tolist()
    )
    return np.stack([on_host(view[:, :_PATCH, :_PATCH]) for view in views])
