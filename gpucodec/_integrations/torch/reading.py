"""Reads as much of a batch's pictures as the budget allows, and finds out what they hold."""

import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from ..._api.crops import describe_batch
from ..._api.indices import page_palettes
from ..._api.limits import check_samples
from ..._collection import names
from ..._collection.reader import CollectionReader
from ..._container.file import GpcFile
from ..._errors import ArgumentError
from ..._files import appearance, contents, kinds, palette
from ..._format.page import COLOUR_CHANNELS, COLOURS, DTYPES, PageHeader
from . import recoding
from .prefixes import Prefixes
from .settings import Budget, Settings

_FIRST_READ = 512
"""Bytes. This is more than the header of nearly every file of one page."""
_CONVERTIBLE = ("bool", "uint8", "uint16")
_UINT8, _UINT16, _OTHER = DTYPES.index("uint8"), DTYPES.index("uint16"), COLOURS.index("other")
_PALETTE_RECORDS = (contents.PALETTE, contents.TIFF_TAGS)
_TAGGED_SUFFIXES = (*kinds.SUFFIXES["pnm"], *kinds.SUFFIXES["tiff"])
"""The sources whose 8-bit samples may be shown otherwise than they are stored, as with a white of 15."""
_SHOWN = (None, "gray", "rgb", "rgba", "cmyk", *appearance.OTHER_MODES)
"""What the first channels of a page may be shown as, if its colour model is "other"."""

_View = Callable[[contents.Array], appearance.Visible]


class SampleType(NamedTuple):
    """What decoding a file gives, apart from its height and width."""

    dtype: str
    channels: int
    colour: str
    white: int = 255
    """The value that becomes 255 in 8 bits."""
    stack: tuple[int, ...] = ()
    indices: bool = False
    """Whether the samples are the numbers of a palette's entries."""
    table: bytes = b""
    """That palette in its stored form, if each pixel's colour is enough to tell its entry."""


class Pictures(NamedTuple):
    """One field's files for a batch, ready to be decoded."""

    data: list[bytes]
    sizes: NDArray[Any]
    """The stored heights and widths."""
    orientations: NDArray[Any]
    types: list[SampleType | None]
    """None where the file has failed."""

    def take(self, rows: NDArray[Any]) -> "Pictures":
        data, types = ([values[row] for row in rows.tolist()] for values in (self.data, self.types))
        return Pictures(data, self.sizes[rows], self.orientations[rows], types)


class PictureReader:
    """Reads a collection's pictures, and remembers what lets it read each in one request the next time."""

    def __init__(self, files: CollectionReader, settings: Settings) -> None:
        self._files, self._settings = files, settings
        self._uncompressed = np.array([names.is_image(name) for name in files.names], bool)
        sources = (names.stem(name).lower() for name in files.names)
        self._tagged = np.array([source.endswith(_TAGGED_SUFFIXES) for source in sources], bool)
        # Each file's pixels, which a budget in bpp counts, and what the metadata at its end says: its white
        # and its place in _SHOWN. All are 0 until the file has been seen.
        self._learned = torch.zeros((3, len(files)), dtype=torch.int32, device="cpu")
        self._share()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._share()

    def _share(self) -> None:
        """Where requests are dear, what one of a DataLoader's workers learns serves all, and outlives it."""
        if self._files.is_remote:
            self._learned.share_memory_()  # type: ignore[no-untyped-call]

    def read(self, prefixes: Prefixes, budget: Budget) -> Pictures:
        """Fills the prefixes. Python looks at a single file only if its header is out of the ordinary."""
        items, known_pixels = prefixes.items, self._learned.numpy()[0]
        self._read_start(
            prefixes, np.maximum(_allowance(budget, known_pixels[items], prefixes.sizes), _FIRST_READ)
        )
        headers = describe_batch(prefixes.data)
        pixels = headers["height"] * headers["width"]
        types = self._ordinary_types(headers, prefixes)
        to_convert: dict[int, _View] = {}

        def inspect(row: int) -> None:
            file = self._open(prefixes, row)
            if not headers["ok"][row]:
                headers[row] = describe_batch([prefixes.data[row]])[0]
            pixels[row], found = file.header.pixels, self._picture_type(file, items[row])
            if isinstance(found, SampleType):
                types[row] = found
            else:
                to_convert[row] = found

        def convert(row: int) -> None:
            data, white = recoding.as_shown(prefixes.data[row], to_convert[row], self._settings.max_samples)
            prefixes.replace(row, data)
            types[row] = _stored_type(prefixes.open(row).header.pages[0])._replace(white=white)

        prefixes.for_each(np.array([each is None for each in types]), inspect)
        if budget != Budget():
            rows, stops = prefixes.unfailed_rows(~self._uncompressed[items]), prefixes.sizes.copy()
            known_pixels[items[rows]] = np.minimum(pixels[rows], 2**31 - 1)
            stops[rows] = _with_header(_allowance(budget, pixels[rows], stops[rows]), headers[rows])
            prefixes.fit(stops)
        if to_convert:
            prefixes.for_each(np.isin(np.arange(len(items)), list(to_convert)), convert)
        return self._pictures(prefixes, headers, types)

    def read_labels(self, prefixes: Prefixes) -> Pictures:
        """Reads whole files, which must be exact."""
        self._read_start(prefixes, prefixes.sizes)
        types: list[SampleType | None] = [None] * len(prefixes.data)

        def inspect(row: int) -> None:
            file = self._open(prefixes, row)
            found = _label_type(file)
            if self._settings.upright and file.header.pages[0].orientation != 1:
                upright = recoding.upright_labels(
                    prefixes.data[row], found.indices, self._settings.max_samples
                )
                prefixes.replace(row, upright)
                found = found._replace(indices=False, table=b"")
            types[row] = found

        prefixes.for_each(np.ones(len(types), bool), inspect)
        return self._pictures(prefixes, describe_batch(prefixes.data), types)

    def _read_start(self, prefixes: Prefixes, stops: NDArray[Any]) -> None:
        """Reads .gpc files up to their stops. Other image files are read whole, and become .gpc files."""

        def compress(row: int) -> None:
            name = self._files.names[prefixes.items[row]]
            prefixes.replace(row, recoding.from_source(prefixes.data[row], name, self._settings.max_samples))

        uncompressed = self._uncompressed[prefixes.items]
        prefixes.fit(np.where(uncompressed, prefixes.sizes, np.minimum(stops, prefixes.sizes)))
        prefixes.for_each(uncompressed, compress)

    def _open(self, prefixes: Prefixes, row: int) -> GpcFile:
        file = prefixes.open(row)
        check_samples(file.header.pages[:1], self._settings.max_samples)
        return file

    def _pictures(
        self, prefixes: Prefixes, headers: NDArray[Any], types: list[SampleType | None]
    ) -> Pictures:
        orientations = headers["orientation"] if self._settings.upright else np.ones(len(types), np.int64)
        return Pictures(
            prefixes.data, np.column_stack((headers["height"], headers["width"])), orientations, types
        )

    def _ordinary_types(self, headers: NDArray[Any], prefixes: Prefixes) -> list[SampleType | None]:
        """Gives None for a file unless it is whole and holds one picture, of which the header tells all."""
        dtypes, channels, colours = headers["dtype"], headers["channels"], headers["colour"]
        samples = headers["height"].astype(np.float64) * headers["width"] * channels  # 0 if it is unreadable
        ordinary = (samples > 0) & (samples <= min(self._settings.max_samples, 1 << 62))
        ordinary &= (headers["size"] == prefixes.sizes) & (headers["pages"] == 1) & (headers["axes"] == 2)
        whites = np.full(len(headers), 255)
        if self._settings.colour != "stored":
            full_range = (dtypes == _UINT8) & ~self._tagged[prefixes.items]
            whites = np.where(full_range, 255, self._learned.numpy()[1, prefixes.items])
            ordinary &= (whites > 0) & (colours != _OTHER) & ((dtypes == _UINT8) | (dtypes == _UINT16))
        codes = list(
            zip(*(part.tolist() for part in (ordinary, dtypes, channels, colours, whites)), strict=True)
        )
        types = {
            code: SampleType(DTYPES[code[1]], code[2], COLOURS[code[3]], code[4])
            for code in set(codes)
            if code[0]
        }
        return list(map(types.get, codes))

    def _picture_type(self, file: GpcFile, item: int) -> SampleType | _View:
        """For a picture that a viewer converts, by what the metadata says of its source, gives the way."""
        page, colour = file.header.pages[0], self._settings.colour
        stored = _stored_type(page)
        if colour == "stored":
            return stored
        if page.dtype in _CONVERTIBLE and page.size[0] == 1:
            (_, whites, models), stored = self._learned.numpy(), stored._replace(stack=())
            if page.colour != "other" and page.dtype == "uint8" and not self._tagged[item]:
                return stored
            if page.colour != "other" and whites[item]:
                return stored._replace(white=int(whites[item]))
            if models[item]:
                return partial(_first_channels, _SHOWN[models[item]], int(whites[item]))
            view = partial(appearance.visible, colour=page.colour, metadata=file.metadata() or {}, index=0)
            pixel = np.arange(1, page.size[1] + 1).astype(page.dtype)[None, None]
            if (shown := view(pixel)).colour != "other":
                if not np.array_equal(shown.array, pixel[..., : shown.array.shape[-1]]):
                    return view
                if shown.colour == page.colour:
                    whites[item] = shown.white
                    return stored._replace(white=shown.white)
                if page.colour == "other" and shown.colour in _SHOWN:
                    whites[item], models[item] = shown.white, _SHOWN.index(shown.colour)
                return view
        raise ArgumentError(
            f"{page.dtype} samples of shape {page.shape} and colour model {page.colour!r} have no 8-bit "
            f"{colour} form. Pass colour='stored' to get them as they are."
        )


def _first_channels(colour: Any, white: int, array: contents.Array) -> appearance.Visible:
    return appearance.Visible(array[..., : COLOUR_CHANNELS.get(colour)], colour, white)


def _stored_type(page: PageHeader) -> SampleType:
    if not page.samples or len(page.shape) - (page.channel_axis is not None) < 2:
        raise ArgumentError(f"an array of shape {page.shape} is not a picture")
    return SampleType(page.dtype, page.size[1], page.colour, stack=page.stack)


def _label_type(file: GpcFile) -> SampleType:
    if not file.header.exact:
        raise ArgumentError(
            "it is a lossy copy, so its labels are not the source's. Compress it again with --exact GLOB."
        )
    stored = _stored_type(file.header.pages[0])
    if stored.dtype != "uint8" or stored.colour not in ("rgb", "rgba"):
        return stored
    metadata = file.metadata() or {}
    records = tuple((name, metadata[name]) for name in _PALETTE_RECORDS if name in metadata)
    return _with_palette(stored, records, contents.TIES in metadata)


@lru_cache(maxsize=64)  # the masks of a dataset share one palette
def _with_palette(stored: SampleType, records: tuple[tuple[str, bytes], ...], has_ties: bool) -> SampleType:
    (table,) = page_palettes(dict(records), [stored.colour])
    if table is None:
        return stored
    found = SampleType(
        "uint8" if len(table) <= 256 else "uint16", 1, "other", stack=stored.stack, indices=True
    )
    by_colour = not has_ties and not stored.stack and found.dtype == "uint8"
    return found._replace(table=palette.store_table(table)) if by_colour else found


def _allowance(budget: Budget, pixels: NDArray[Any], sizes: NDArray[Any]) -> NDArray[Any]:
    """The bytes of each file that the budget allows."""
    if budget.bpp is not None:
        return np.array(np.minimum(min(budget.bpp, 2.0**64) * pixels / 8, sizes), np.int64)
    return sizes if budget.max_bytes is None else np.minimum(sizes, budget.max_bytes)


def _with_header(allowed: NDArray[Any], headers: NDArray[Any]) -> NDArray[Any]:
    """The header is read whatever the budget."""
    header_sizes = headers["header_size"]
    if np.any((allowed <= header_sizes) & (header_sizes < headers["size"])):
        warnings.warn(
            "the budget does not reach past the header of some files, which so decode to a flat "
            "picture. Raise bpp or max_bytes.",
            RuntimeWarning,
            stacklevel=1,
        )
    stops: NDArray[Any] = np.maximum(allowed, header_sizes)
    return stops
