"""Places on local disks."""

import errno
import os
import posixpath
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import BinaryIO, Self

from .place import Entry, Place, Stat


class LocalPlace(Place):
    """A path on this machine."""

    __slots__ = ()

    def __str__(self) -> str:
        return self.path

    def __truediv__(self, name: str) -> Self:
        return type(self)(f"{self.path.rstrip('/')}/{name}")

    @property
    def real(self) -> str:
        return os.path.realpath(self.path).replace(os.sep, "/")

    def stat(self, folders: bool = True) -> Stat | None:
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

    def entries(self) -> list[Entry]:
        return [Entry(name) for name in sorted(os.listdir(self.path))]

    def all_files(self) -> Iterator[str]:
        for folder, _, files in os.walk(self.path):
            prefix = folder[len(self.path) :].replace(os.sep, "/").lstrip("/")
            for name in files:
                with suppress(FileNotFoundError):
                    if stat.S_ISREG(os.lstat(os.path.join(folder, name)).st_mode):
                        yield posixpath.join(prefix, name)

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
