"""Takes a batch's samples from their files to tensors, and deals with those that fail."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._collection.reader import CollectionReader
from ..._errors import ArgumentError, Error, FormatError
from . import framing
from .decoding import decode_pictures
from .devices import Device
from .listing import Listing
from .order import Draws
from .prefixes import Failures, Prefixes
from .reading import PictureReader, Pictures
from .settings import Budget, Settings


class Columns(NamedTuple):
    """Decoded samples, by field."""

    indices: list[int]
    """Which of the dataset's samples these are."""
    fields: dict[Any, Any]
    """Each is a tensor with one row for each sample, or a list."""


class SampleSource:
    """A dataset's files, and the way from them to decoded samples."""

    def __init__(self, files: CollectionReader, listing: Listing, settings: Settings) -> None:
        self.files, self.settings = files, settings
        self.names, self.fields = listing.names, listing.fields
        self._reader = PictureReader(files, settings)

    def __len__(self) -> int:
        return len(self.names)

    def load(self, draws: Draws, budget: Budget, device: Device) -> Columns:
        """Decodes the samples. Those that fail raise their error, or are left out with a warning."""
        columns: dict[Any, Any] = {}
        pictures: dict[Any, Pictures] = {}
        failures: dict[Any, Failures] = {}
        for name, field in self.fields.items():
            prefixes = Prefixes(self.files, field.items[draws.indices], device.reading_threads)
            if field.labels:
                pictures[name] = self._reader.read_labels(prefixes)
            elif field.pictures:
                pictures[name] = self._reader.read(prefixes, budget)
            else:
                prefixes.fit(prefixes.sizes)
            columns[name], failures[name] = prefixes.data, prefixes.failures
        self._require_one_size(pictures, failures, draws)
        if (rows := self._sound_rows(failures, draws)) is not None:
            draws, columns = draws.take(rows), _taken(columns, rows)
            pictures = {name: each.take(rows) for name, each in pictures.items()}

        if pictures and len(draws.indices):
            sizes = _upright_sizes(next(iter(pictures.values())))
            frames = framing.choose_frames(sizes, draws.places, self.settings)
            failures = {}
            for name, each in pictures.items():
                columns[name], failures[name] = decode_pictures(
                    each, frames, self.fields[name].labels, self.settings, device
                )
            if (rows := self._sound_rows(failures, draws)) is not None:
                draws, columns = draws.take(rows), _taken(columns, rows)
        return Columns(draws.indices.tolist(), columns)

    def load_some(self, draws: Draws, budget: Budget, device: Device, among: range | NDArray[Any]) -> Columns:
        """If skipping would leave no sample, the next readable one of `among` takes their place."""
        if (loaded := self.load(draws, budget, device)).indices:
            return loaded
        after = int(np.argmax(np.asarray(among) == draws.indices[0])) + 1
        for index in np.roll(among, -after)[:-1]:
            if (loaded := self.load(Draws(index[None], draws.places[:1]), budget, device)).indices:
                return loaded
        raise nothing_readable(len(among))

    def _file_name(self, field: Any, index: int) -> str:
        return self.files.names[int(self.fields[field].items[index])]

    def _require_one_size(
        self, pictures: dict[Any, Pictures], failures: dict[Any, Failures], draws: Draws
    ) -> None:
        """Fails the samples whose pictures cannot lie on one another."""
        if len(pictures) < 2:
            return
        (first, model), *others = pictures.items()
        expected = _upright_sizes(model)
        for name, other in others:
            found = _upright_sizes(other)
            for row in np.flatnonzero((found != expected).any(axis=1)).tolist():
                if row in failures[first] or row in failures[name]:
                    continue
                message = (
                    f"its height and width are {tuple(found[row].tolist())}, but those of "
                    f"{self._file_name(first, draws.indices[row])} are {tuple(expected[row].tolist())}. "
                    "The pictures of one sample must have one size."
                )
                if (other.sizes[row] == model.sizes[row]).all():
                    message += " They differ only by EXIF orientation, which upright=False ignores."
                failures[name][row] = ArgumentError(message)

    def _sound_rows(self, failures: dict[Any, Failures], draws: Draws) -> NDArray[Any] | None:
        """Raises the first failure, or warns of each. Gives the rows that are left, or None if all are."""
        failed = sorted({row for rows in failures.values() for row in rows})
        for row in failed:
            field, error = next((field, rows[row]) for field, rows in failures.items() if row in rows)
            name = self._file_name(field, draws.indices[row])
            if isinstance(error, Error):
                error.index = None  # its place in a batch means nothing to the caller
            if not self.settings.skip:
                # Another library's OSError may not be made from a message alone.
                ours = isinstance(error, Error) or type(error).__module__ == "builtins"
                raise (type(error) if ours else OSError)(f"{name}: {error}") from error
            warnings.warn(f"skipped {name}: {error}", RuntimeWarning, stacklevel=1)
        return np.setdiff1d(np.arange(len(draws.indices)), failed) if failed else None


def nothing_readable(count: int) -> Error:
    return FormatError(f"none of the dataset's {count:,} files can be read. The warnings say why.")


def _upright_sizes(pictures: Pictures) -> NDArray[Any]:
    return framing.transposed_if(pictures.orientations, pictures.sizes)


def _taken(columns: dict[Any, Any], rows: NDArray[Any]) -> dict[Any, Any]:
    return {name: [column[row] for row in rows.tolist()] for name, column in columns.items()}
