"""Places in storage: local paths, and fsspec URLs. Both pickle, and hold nothing open."""

import errno
import os
import posixpath
import re
import shutil
import stat
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, BinaryIO, Literal, NamedTuple, Self, cast

from ..._errors import ArgumentError

_URL = re.compile(r"(?:[a-z][a-z0-9]+::)*[a-z][a-z0-9+]+://", re.IGNORECASE)
_PIECE = 1 << 22


class Stat(NamedTuple):
    kind: Literal["file", "folder", "special", "broken link"]
    size: int
    identity: object
    """Equal for two names of one file."""
    link: bool = False


@dataclass(frozen=True, slots=True)
class Place(ABC):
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

    @property
    @abstractmethod
    def real(self) -> str:
        """One spelling for each place, with links resolved."""

    @abstractmethod
    def stat(self) -> Stat | None: ...

    @abstractmethod
    def list(self) -> tuple[list[str], Mapping[str, Stat]]:
        """A folder's names in order, and whichever of their stats came with them."""

    @abstractmethod
    def open(self) -> BinaryIO: ...

    @abstractmethod
    def read(self, offset: int = 0, size: int | None = None) -> bytes: ...

    @abstractmethod
    def write(self, pieces: Iterable[bytes], durable: bool = True) -> None: ...

    @abstractmethod
    def move(self, target: "Place", overwrite: bool) -> None:
        """In one step, making the target's folder if need be. Raises FileExistsError unless `overwrite`."""

    @abstractmethod
    def make_folder(self) -> None: ...

    @abstractmethod
    def remove(self) -> None:
        """Remove a file, if it is there."""

    @abstractmethod
    def remove_folder(self) -> None:
        """Remove a folder of files, as far as that can be done."""


class Span(NamedTuple):
    """A file, or a member of a shard."""

    place: Place
    size: int
    offset: int | None = None
    """None for a whole file, which may have grown since its size was taken."""

    def read(self, limit: int | None = None) -> bytes:
        if self.offset is None:
            return self.place.read(0, limit)
        return self.place.read(self.offset, self.size if limit is None else min(limit, self.size))

    def pieces(self) -> Iterator[bytes]:
        with self.place.open() as file:
            if self.offset is None:
                yield from iter(lambda: file.read(_PIECE), b"")
                return
            file.seek(self.offset)
            for start in range(0, self.size, _PIECE):
                piece = file.read(min(_PIECE, self.size - start))
                if len(piece) != min(_PIECE, self.size - start):
                    raise OSError(errno.EIO, f"{self.place.name} ends sooner than it did")
                yield piece


class LocalPlace(Place):
    __slots__ = ()

    def __str__(self) -> str:
        return self.path

    def __truediv__(self, name: str) -> Self:
        return type(self)(f"{self.path.rstrip('/')}/{name}")

    @property
    def real(self) -> str:
        return os.path.realpath(self.path).replace(os.sep, "/")

    def stat(self) -> Stat | None:
        try:
            found = os.lstat(self.path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        link = stat.S_ISLNK(found.st_mode)
        if link:
            try:
                found = os.stat(self.path)
            except OSError:
                return Stat("broken link", 0, self.path, link)
        identity = (found.st_dev, found.st_ino) if found.st_ino else self.real
        if stat.S_ISREG(found.st_mode):
            return Stat("file", found.st_size, identity, link)
        return Stat("folder" if stat.S_ISDIR(found.st_mode) else "special", 0, identity, link)

    def list(self) -> tuple[list[str], Mapping[str, Stat]]:
        names = os.listdir(self.path)
        names.sort()
        return names, {}

    def open(self) -> BinaryIO:
        return open(self.path, "rb")

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        with open(self.path, "rb", buffering=0) as file:
            if offset:
                file.seek(offset)
            data = file.read(-1 if size is None else size)
            while size and len(data) < size and (more := file.read(size - len(data))):
                data += more  # one read gives at most 2 GB
            return data

    def write(self, pieces: Iterable[bytes], durable: bool = True) -> None:
        with open(self.path, "wb", buffering=1 << 16) as file:
            file.writelines(pieces)
            file.flush()
            if durable:
                os.fsync(file.fileno())

    def move(self, target: Place, overwrite: bool) -> None:
        try:
            self._rename(target.path, overwrite)
        except FileNotFoundError:
            target.parent.make_folder()
            self._rename(target.path, overwrite)

    def _rename(self, target: str, overwrite: bool) -> None:
        if not overwrite:
            try:
                os.link(self.path, target)  # unlike a rename, fails if the target has appeared meanwhile
            except (FileExistsError, FileNotFoundError):
                raise
            except OSError:  # the file system has no hard links
                if os.path.lexists(target):
                    raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), target) from None
            else:
                return os.unlink(self.path)
        os.replace(self.path, target)

    def make_folder(self) -> None:
        os.makedirs(self.path, exist_ok=True)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self.path)

    def remove_folder(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)


@dataclass(frozen=True, slots=True)
class RemotePlace(Place):
    url: str
    """Any URL on the same file system."""

    def __str__(self) -> str:
        return str(self._system.unstrip_protocol(self.path))

    @property
    def _system(self) -> Any:
        return _file_system(self.url, os.getpid())[0]

    @property
    def real(self) -> str:
        return str(self)

    def stat(self) -> Stat | None:
        with _os_errors():
            try:
                return self._stat(self._system.info(self.path))
            except (FileNotFoundError, NotADirectoryError):
                return None

    def _stat(self, details: Mapping[str, Any]) -> Stat:
        name = details["name"].strip("/")
        if details["type"] == "directory":
            return Stat("folder", 0, (self._system.protocol, name))
        return Stat("file", details.get("size") or 0, (self._system.protocol, name))

    def list(self) -> tuple[list[str], Mapping[str, Stat]]:
        with _os_errors():
            self._system.invalidate_cache()
            listed = self._system.ls(self.path, detail=True)
        stats = {
            details["name"].rstrip("/").rpartition("/")[2]: self._stat(details)
            for details in listed
            if details["name"].strip("/") != self.path.strip("/")
        }
        return sorted(stats), stats

    def open(self) -> BinaryIO:
        with _os_errors():
            return cast(BinaryIO, self._system.open(self.path, "rb"))

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        if size == 0:
            return b""
        with _os_errors():
            end = None if size is None else offset + size
            return bytes(self._system.cat_file(self.path, start=offset if end else offset or None, end=end))

    def write(self, pieces: Iterable[bytes], durable: bool = True) -> None:
        with _os_errors(), self._system.open(self.path, "wb") as file:
            for piece in pieces:
                file.write(piece)

    def move(self, target: Place, overwrite: bool) -> None:
        import fsspec

        if not overwrite and target.stat():
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(target))
        target.parent.make_folder()
        with _os_errors():
            if type(self._system).mv is not fsspec.AbstractFileSystem.mv:
                self._system.mv(self.path, target.path)
            else:  # an object store, where a copy appears whole; the general mv takes names for patterns
                self._system.cp_file(self.path, target.path)
                self._system.rm_file(self.path)

    def make_folder(self) -> None:
        with _os_errors():
            self._system.makedirs(self.path, exist_ok=True)

    def remove(self) -> None:
        with _os_errors(), suppress(FileNotFoundError):
            self._system.rm_file(self.path)

    def remove_folder(self) -> None:
        with suppress(OSError), _os_errors():
            for name in self.list()[0]:
                (self / name).remove()
            self._system.rmdir(self.path)


@contextmanager
def _os_errors() -> Iterator[None]:
    """Each file system has errors of its own, for credentials and connections."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise OSError(errno.EIO, f"{type(error).__name__}: {error}") from error


@lru_cache(maxsize=16)
def _file_system(url: str, process: int) -> tuple[Any, str]:
    """One for each process: connections do not survive a fork."""
    try:
        import fsspec.core
    except ImportError:
        raise ArgumentError(f"{url} is a URL, which needs fsspec: pip install 'gpucodec[dask]'") from None
    try:
        return cast(tuple[Any, str], fsspec.core.url_to_fs(url))
    except Exception as error:
        raise ArgumentError(f"cannot open {url}: {error}") from error


def place_of(location: str | os.PathLike[str]) -> Place:
    if not isinstance(location, str | os.PathLike):
        raise ArgumentError(f"expected a path or a URL, not {location!r}")
    text = os.fsdecode(location)
    if not text or "\0" in text:
        raise ArgumentError(f"expected a path or a URL, not {text!r}")
    if text.startswith(("file://", "local://")):
        text = text.partition("://")[2]
    elif _URL.match(text):
        return RemotePlace(_file_system(text, os.getpid())[1], text)
    path = os.path.join(os.getcwd(), os.path.expanduser(text))
    # After a link, ".." is not the folder that the spelling suggests.
    path = os.path.realpath(path) if ".." in path.split(os.sep) else os.path.normpath(path)
    return LocalPlace(path.replace(os.sep, "/"))
