"""Fetches as much of a file as the budget allows, and works out what to ask of the decoder."""

import warnings
from typing import NamedTuple

import numpy as np

from ..._collection.store import Store
from ..._container.file import GpcFile
from ..._container.writing import bytes_at
from ..._errors import ArgumentError, FormatError
from ..._files.contents import MAXIMUM
from ..._format.page import PageHeader
from .framing import Frame, frame
from .settings import Budget, Settings

_ADVICE = "Restore it from another copy."
_CONVERTIBLE = ("bool", "uint8", "uint16")


class Draw(NamedTuple):
    """One use of a sample."""

    item: int
    place: tuple[float, float]
    """Of a random crop."""


class Fetched(NamedTuple):
    data: bytes
    page: PageHeader
    picture: int | None
    """The decoder's `index`."""
    frame: Frame
    white: int
    """The value that is 255 in 8 bits."""


class Reader:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store, self.settings = store, settings
        # A budget in bpp needs the header first. Remembered, it takes one read from the second epoch on.
        self._pixels = np.zeros(len(store), np.int64)

    def fetch(self, draw: Draw, budget: Budget) -> Fetched:
        item, settings = draw.item, self.settings

        def read(start: int, stop: int) -> bytes:
            return self.store.read(item, stop, start)

        file = GpcFile(read, self._allowance(item, budget))
        self._pixels[item] = min(file.header.pixels, 1 << 62)
        stop = self._stop(item, file, budget)
        data = bytes(file.read_prefix(stop))
        if len(data) < stop:
            file.require_size(len(data), _ADVICE)

        page = file.header.pages[0]
        _require_usable(page, settings)
        white = 1 if page.dtype == "bool" else 255
        if page.dtype == "uint16" and settings.colour != "stored":
            white = _white(file.metadata() or {})
        return Fetched(
            data,
            page,
            0 if len(file.header.pages) > 1 or settings.colour != "stored" else None,
            frame(
                page.size[2:],
                page.orientation if settings.upright else 1,
                settings.reduce,
                settings.crop,
                draw.place if settings.random_crop else None,
            ),
            white,
        )

    def _allowance(self, item: int, budget: Budget) -> int:
        """0 for a budget in bpp, until the header has been seen."""
        if budget.bpp is not None:
            return bytes_at(budget.bpp, int(self._pixels[item]))
        return budget.max_bytes or self.store.sizes[item]

    def _stop(self, item: int, file: GpcFile, budget: Budget) -> int:
        # A file that was cut is damaged at any budget, so that the same samples fail in every epoch.
        file.require_size(self.store.sizes[item], _ADVICE)
        allowance = self._allowance(item, budget)
        if allowance <= file.header_size < file.size:
            warnings.warn(
                "the budget does not reach past the header of some files, which so decode to a flat "
                "picture. Raise bpp or max_bytes.",
                RuntimeWarning,
                stacklevel=1,
            )
        return min(max(allowance, file.header_size), file.size)


def _require_usable(page: PageHeader, settings: Settings) -> None:
    if not page.samples or len(page.shape) - (page.channel_axis is not None) < 2:
        raise ArgumentError(f"an array of shape {page.shape} is not a picture")
    if settings.colour != "stored" and (
        page.dtype not in _CONVERTIBLE or page.colour == "other" or page.size[0] > 1
    ):
        raise ArgumentError(
            f"{page.dtype} samples of shape {page.shape} and colour model {page.colour!r} have no 8-bit "
            f"{settings.colour} form. Pass colour='stored' to get them as they are."
        )


def _white(metadata: dict[str, bytes]) -> int:
    text = metadata.get(MAXIMUM, b"65535")
    if not (text.isdigit() and len(text) <= 5 and 0 < int(text) < 65536):
        raise FormatError(f"the stream's {MAXIMUM} metadata is not a 16-bit value: {text[:20]!r}")
    return int(text)
