"""Random access to the .gpc files of a folder or of shards, for loaders."""

import os
from array import array

from .._errors import FormatError
from . import names
from .shards.catalogue import Catalogue
from .storage import Place, Span, place_of
from .storage.walk import DANGLING


class CollectionReader:
    """The .gpc files under a path or a URL, or in one shard, sorted by name.

    It holds no open file, so it pickles, and threads and forked processes can share it. The same
    collection gives the same names in the same order whether or not it is sharded.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        catalogue = Catalogue(place_of(location))
        spans: dict[str, Span] = {}
        for item in catalogue.items():
            wanted = catalogue.is_file or names.is_gpc(item.name)
            if item.span is None and (wanted or item.problem != DANGLING):
                raise FormatError(f"{catalogue.root / item.name}: {item.problem}")
            if item.span and wanted:
                spans[item.name] = item.span
        self.names: list[str] = sorted(spans)
        """Relative, with forward slashes, such as "cats/a.png.gpc"."""
        ordered = [spans[name] for name in self.names]
        self.sizes = array("q", (span.size for span in ordered))
        # Arrays, since a forked worker copies every page of memory that holds an object it touches.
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
