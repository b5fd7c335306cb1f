"""Random access to the files of a folder or of shards, by their numbers."""

import os
from array import array
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from .._errors import FormatError
from .._extension import extension
from . import names
from .shards.catalogue import Catalogue
from .storage import LocalPlace, Place, Span, place_of
from .storage.walk import DANGLING


class CollectionReader:
    """The files under a path or a URL, or in one shard, sorted by name.

    It holds no open file, so it pickles, and threads and forked processes can share it. The same
    collection gives the same names in the same order whether or not it is sharded.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        catalogue = Catalogue(place_of(location))
        spans: dict[str, Span] = {}
        self.hidden: list[str] = []
        """The names that `names.is_hidden` keeps out of the collection."""
        for item in catalogue.items():
            if not catalogue.is_file and names.is_hidden(item.name):
                self.hidden.append(item.name)
            elif item.span:
                spans[item.name] = item.span
            elif names.is_gpc(item.name) or item.problem != DANGLING:
                raise FormatError(f"{catalogue.root / item.name}: {item.problem}")
        self.names: list[str] = sorted(spans)
        """Relative, with forward slashes, such as "cats/a.png.gpc"."""
        self.is_file = catalogue.is_file
        """Whether the location is a single file that is no shard."""
        self.is_remote = not isinstance(catalogue.root, LocalPlace)
        ordered = [spans[name] for name in self.names]
        # Arrays, since a forked worker copies every page of memory that holds an object it touches.
        self.sizes = array("q", (span.size for span in ordered))
        numbers: dict[Place, int] = {}
        self._shard_numbers = array(
            "i",
            (-1 if span.offset is None else numbers.setdefault(span.place, len(numbers)) for span in ordered),
        )
        self._offsets = array("q", (span.offset or 0 for span in ordered))
        self._shards = list(numbers)
        self._root = catalogue.root

    def __len__(self) -> int:
        return len(self.names)

    def read(self, item: int, limit: int | None = None, start: int = 0) -> bytes:
        """A file, or its bytes from `start` up to `limit`, in one read."""
        end = self.sizes[item] if limit is None else min(limit, self.sizes[item])
        shard = self._shard_numbers[item]
        place = self._root / self.names[item] if shard < 0 else self._shards[shard]
        return place.read(self._offsets[item] + start, max(0, end - start))

    def read_many(
        self, items: Sequence[int], starts: Sequence[int], stops: Sequence[int], threads: int
    ) -> list[bytes | OSError]:
        """Reads a range of each file, which must lie within its size. An error takes its file's place."""

        def attempt(item: int, start: int, stop: int) -> bytes | OSError:
            try:
                return self.read(item, stop, start)
            except OSError as error:
                return error

        if len(items) > 1 and extension is not None and not self.is_remote:
            ranges = zip(self._read_local(items, starts, stops, threads), items, starts, stops, strict=True)
            return [
                attempt(item, start, stop) if data is None else data for data, item, start, stop in ranges
            ]
        if min(len(items), threads) <= 1:
            return list(map(attempt, items, starts, stops))
        with ThreadPoolExecutor(threads, "gpucodec-reader") as pool:
            return list(pool.map(attempt, items, starts, stops))

    def _read_local(
        self, items: Sequence[int], starts: Sequence[int], stops: Sequence[int], threads: int
    ) -> list[bytes | None]:
        """Reads all the ranges without the GIL. One that cannot be read in full gives None."""
        folder = f"{self._root.path.rstrip('/')}/"
        paths = [
            folder + self.names[item]
            if (shard := self._shard_numbers[item]) < 0
            else self._shards[shard].path
            for item in items
        ]
        offsets = [self._offsets[item] + start for item, start in zip(items, starts, strict=True)]
        lengths = [stop - start for start, stop in zip(starts, stops, strict=True)]
        found: list[bytes | None] = extension.read_ranges(paths, offsets, lengths, threads)
        return found
