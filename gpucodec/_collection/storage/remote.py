"""Places behind URLs, through what every file system of fsspec offers."""

import errno
import io
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO, Self

from .. import names
from . import connections
from .place import PIECE_BYTES, Entry, Place, Stat

_OBJECT_STORES = {"abfs", "abfss", "az", "gcs", "gs", "oci", "oss", "r2", "s3", "s3a"}
_CACHES = {"blockcache", "cached", "filecache", "simplecache"}


@dataclass(frozen=True, slots=True)
class RemotePlace(Place):
    """A path in one of fsspec's file systems."""

    url: str
    """The URL that the user gave, which names the file system."""

    @classmethod
    def at(cls, url: str) -> Self:
        return cls(connections.file_system(url)[1], url)

    def __str__(self) -> str:
        return str(self._system.unstrip_protocol(self.path))

    @property
    def _system(self) -> Any:
        return connections.file_system(self.url)[0]

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        call = getattr(self._system, method)
        return connections.request(self.url, lambda: call(*arguments, **options))

    @property
    def in_object_store(self) -> bool:
        return set(self.url.partition("://")[0].split("::")) - _CACHES <= _OBJECT_STORES

    @property
    def real(self) -> str:
        return str(self)

    def stat(self, folders: bool = True) -> Stat | None:
        self._system.invalidate_cache()
        try:
            return self._stat_from(self._call("info", self.path))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _stat_from(self, details: Mapping[str, Any]) -> Stat:
        identity = self._system.protocol, details["name"].strip("/")
        if details["type"] == "directory":
            return Stat("folder", 0, identity)
        return Stat("file", details.get("size") or 0, identity)

    def _name_under(self, path: str) -> str:
        return path.lstrip("/")[len(self.path.strip("/")) :].removeprefix("/")

    def entries(self) -> list[Entry]:
        self._system.invalidate_cache()
        entries = []
        for details in self._call("ls", self.path, detail=True):
            name = details["name"].rstrip("/").rpartition("/")[2]
            if details["name"].strip("/") != self.path.strip("/"):
                entries.append(Entry(name, self._stat_from(details)))
            elif details.get("size") or details["name"].endswith("//"):
                entries.append(Entry("", Stat("odd key", 0, None)))
        return without_markers(entries)

    def all_files(self) -> Iterator[str]:
        self._system.invalidate_cache()
        found = self._call("find", self.path, detail=True)
        sizes = {self._name_under(path): details.get("size") or 0 for path, details in found.items()}
        return files_among(sizes.items())

    def open(self) -> BinaryIO:
        if self.in_object_store:
            return io.BufferedReader(RangeReader(self), PIECE_BYTES)
        file: BinaryIO = self._call("open", self.path, "rb")
        return file

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        if size == 0:
            return b""
        end = None if size is None else offset + size
        return bytes(self._call("cat_file", self.path, start=offset if end else offset or None, end=end))

    def write(self, pieces: Iterable[bytes], durable: bool = True) -> None:
        # An object store commits a file when it is closed, even after an error, unless told not to.
        held_back = {"autocommit": False} if self.in_object_store and "::" not in self.url else {}
        try:
            file = self._system.open(self.path, "wb", **held_back)
            with file:
                for piece in pieces:
                    file.write(piece)
            if held_back:
                file.commit()
        except Exception as error:
            raise connections.as_os_error(error) from error.__cause__

    def move(self, target: Place, overwrite: bool) -> None:
        import fsspec

        if not overwrite and target.stat(folders=False):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(target))
        target.parent.make_folder()
        if type(self._system).mv is not fsspec.AbstractFileSystem.mv:
            self._call("mv", self.path, target.path)
        else:  # the general mv takes names for patterns
            self._call("cp_file", self.path, target.path)
            self.remove()

    def make_folder(self) -> None:
        if not self.in_object_store:  # where it would make the bucket
            self._call("makedirs", self.path, exist_ok=True)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            self._call("rm_file", self.path)

    def remove_folder(self) -> None:
        with suppress(OSError):
            for entry in self.entries():
                (self / entry.name).remove()
            if not self.in_object_store:
                self._call("rmdir", self.path)


class RangeReader(io.RawIOBase):
    """A remote file for `io.BufferedReader`. Each read is one request, and opening it is none."""

    def __init__(self, place: Place) -> None:
        self._place = place
        self._position = 0
        self._size: int | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            if (file := self._place.file()) is None:
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self._place))
            offset += file.size
        self._position = offset + (self._position if whence == os.SEEK_CUR else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._size is not None and self._position >= self._size:
            return 0
        data = self._place.read(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        if len(data) < len(buffer):
            self._size = self._position
        return len(data)


def without_markers(entries: Iterable[Entry]) -> list[Entry]:
    """A listing in order, without the empty objects by which some tools mark the folder of their name."""
    ordered = sorted(entries, key=lambda entry: entry.name)
    folders = {name for name, found in ordered if found and found.kind == "folder"}
    return [
        Entry(name, found)
        for name, found in ordered
        if not (name in folders and found and found.kind == "file" and not found.size)
    ]


def files_among(objects: Iterable[tuple[str, int]]) -> Iterator[str]:
    """The names of those objects, each given with its size, that do not just mark a folder."""
    folders, empty = {""}, []
    for name, size in objects:
        folder = name
        while folder and (folder := folder.removesuffix(names.base(folder))[:-1]) not in folders:
            folders.add(folder)
        if size:
            yield name
        elif names.base(name):
            empty.append(name)
    yield from (name for name in empty if name not in folders)
