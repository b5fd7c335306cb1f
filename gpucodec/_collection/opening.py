"""open_collection: a collection's files by name, for loaders that are not PyTorch's."""

import os
from bisect import bisect_left
from typing import Self

from .._api import checks
from .._errors import ArgumentError, TruncatedError
from . import names
from .reader import CollectionReader


class Collection:
    """The files of a folder or of shards. `open_collection` makes one.

    It holds no open file, so threads and forked processes can share it, it pickles, and leaving its `with`
    block is optional.
    """

    def __init__(self, reader: CollectionReader) -> None:
        self._reader = reader
        self.names: list[str] = list(reader.names)
        """Every file, sorted, relative to the collection and with forward slashes: "cats/a.png.gpc"."""

    def read(self, name: str, *, max_bytes: int | None = None) -> bytes:
        """Returns a file's bytes, or only its first `max_bytes`, which take one read or one request.

        `name` is one of `names`. Its ".gpc" may be left out. Decode a part of a file with `partial=True`.

        Raises:
            ArgumentError: The collection has no such file.
            TruncatedError: The file has become shorter since the collection was opened.
            OSError: The file cannot be read.
        """
        item = self._number(name)
        length = self._reader.sizes[item]
        if max_bytes is not None:
            length = min(length, checks.integer("max_bytes", max_bytes, 1))
        data = self._reader.read(item, length)
        if len(data) < length:
            raise TruncatedError(
                f"{name} ends after {len(data):,} bytes, but had {self._reader.sizes[item]:,} when the "
                "collection was opened. Open it again."
            )
        return data

    def _number(self, name: str) -> int:
        if not isinstance(name, str):
            raise ArgumentError(f"name must be one of the collection's names, not {name!r}")
        listed = self._reader.names
        for spelling in (name, names.extended(name)):
            at = bisect_left(listed, spelling)
            if listed[at : at + 1] == [spelling]:
                return at
        raise ArgumentError(f"the collection has no file named {name!r}")

    def __len__(self) -> int:
        return len(self._reader)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """There is nothing to close."""


def open_collection(location: str | os.PathLike[str]) -> Collection:
    """Lists a compressed collection, so that its files can be read in any order. It needs no PyTorch.

    Args:
        location: A folder of .gpc files or of shards, or one shard, as a path or an fsspec URL.

    Returns:
        An object with the files' `names` and a method `read(name, max_bytes=None)`. Shards give the names
        of their members. Annotations and other files that were copied are listed too; macOS's `._*` files
        and hidden folders are not.

    Raises:
        ArgumentError: There is nothing at `location`.
        FormatError: A shard is damaged, or a folder cannot be listed.

    Example:
        >>> with gpucodec.open_collection("packed") as files:
        ...     data = files.read(files.names[0], max_bytes=20_000)
        >>> image = gpucodec.decode(data, partial=True)
    """
    return Collection(CollectionReader(location))
