"""What every kind of storage offers."""

import errno
import posixpath
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO, Literal, NamedTuple, Self

PIECE_BYTES = 8 << 20
"""Long files are read in pieces of this size."""


class UnreachableError(ConnectionError):
    """The store does not answer, so every other file in it would fail too."""


class Stat(NamedTuple):
    """What lies at a place."""

    kind: Literal["file", "folder", "special", "broken link", "odd key"]
    """An odd key is an object whose name no file could have, such as one with two slashes in a row."""
    size: int
    identity: object
    """Equal for two names of one file."""
    link: bool = False


class Entry(NamedTuple):
    """A line of a folder's listing."""

    name: str
    stat: Stat | None = None
    """None if the listing does not give it."""


@dataclass(frozen=True, slots=True)
class Place(ABC):
    """Where a file or a folder may lie. It holds nothing open, so it pickles. Failures are OSErrors."""

    path: str
    """Absolute, with forward slashes."""

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=f"{self.path.rstrip('/')}/{name}")

    @property
    def name(self) -> str:
        return self.path.rstrip("/").rpartition("/")[2]

    @property
    def parent(self) -> Self:
        return replace(self, path=posixpath.dirname(self.path.rstrip("/") or self.path))

    def name_of(self, other: "Place") -> str | None:
        """The name under this folder of another place, "" for the folder itself, or None if it is outside."""
        folder, inner = f"{self.real.rstrip('/')}/", f"{other.real.rstrip('/')}/"
        return inner[len(folder) : -1] if inner.startswith(folder) else None

    def file(self) -> "Span | None":
        """The file that lies here, if one does."""
        found = self.stat(folders=False)
        return Span(self, found.size) if found and found.kind == "file" else None

    @property
    def in_object_store(self) -> bool:
        """Whether folders are only the beginnings of names, and a file appears whole or not at all."""
        return False

    @property
    @abstractmethod
    def real(self) -> str:
        """One spelling for each place, with links resolved."""

    @abstractmethod
    def stat(self, folders: bool = True) -> Stat | None:
        """What lies here now. Without `folders`, an object store is spared the search for one."""

    @abstractmethod
    def entries(self) -> list[Entry]:
        """What a folder holds, sorted by name. In an object store a file and a folder may share one."""

    @abstractmethod
    def all_files(self) -> Iterator[str]:
        """The name of every file that deleting this folder would destroy, in any order.

        `verify` checks a walk through `entries` against this, so neither is built on the other.
        """

    @abstractmethod
    def open(self) -> BinaryIO:
        """The file, for reading and seeking."""

    @abstractmethod
    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        """So many bytes, or all up to the end, in one request."""

    @abstractmethod
    def write(self, pieces: Iterable[bytes], durable: bool = True) -> None:
        """Make or replace the file. Unless `durable`, it need not outlast a power cut."""

    @abstractmethod
    def move(self, target: "Place", overwrite: bool) -> None:
        """In one step, making the target's folder if need be. Raises FileExistsError unless `overwrite`."""

    @abstractmethod
    def make_folder(self) -> None:
        """Make the folder and its parents, if they are not there. A bucket is never made."""

    @abstractmethod
    def remove(self) -> None:
        """Remove a file, if it is there."""

    @abstractmethod
    def remove_folder(self) -> None:
        """Remove a folder of files, as far as that can be done."""


class Span(NamedTuple):
    """The bytes of a file, or of a member of a shard."""

    place: Place
    size: int
    offset: int | None = None
    """None for a whole file, which may have grown since its size was taken."""

    def read(self, limit: int | None = None) -> bytes:
        if self.offset is None:
            return self.place.read(0, limit)
        return self.place.read(self.offset, self.size if limit is None else min(limit, self.size))

    def pieces(self) -> Iterator[bytes]:
        """The bytes, read a piece at a time."""
        for start in range(0, self.size, PIECE_BYTES):
            wanted = min(PIECE_BYTES, self.size - start)
            is_last_of_file = self.offset is None and start + wanted == self.size
            piece = self.place.read((self.offset or 0) + start, wanted + is_last_of_file)
            if len(piece) != wanted:
                raise OSError(errno.EIO, f"{self.place.name} changed its size while it was read")
            yield piece
