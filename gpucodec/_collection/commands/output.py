"""Where a command writes, as the user said it and as it is checked."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal

from ..._api import checks
from ..._errors import ArgumentError
from ..._files import kinds
from .. import names
from ..outcomes import cause
from ..shards import format as shards
from ..storage import Location, Place, place_of
from ..storage.destination import Destination

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_SMALLEST_SHARD = 2048


def parse_size(name: str, size: int | str | None) -> int | None:
    """Bytes, from a number or from such as "20kB", "1GB" or "1.5GiB"."""
    if not isinstance(size, str):
        return None if size is None else checks.integer(name, size, 0)
    match = re.fullmatch(r"\s*([0-9]{1,20}(?:\.[0-9]+)?)\s*(?:([kmgt])(i?))?b?\s*", size.lower())
    if not match:
        raise ArgumentError(f"{name} must be a size such as 50000, 20kB, 1GB or 512MiB, not {size!r}")
    return int(Decimal(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2] or ""])


@dataclass(frozen=True)
class Output:
    """The options that say where and how a command writes."""

    location: Location
    overwrite: bool = False
    copy_others: bool = False
    shards: int | str | None = None

    @property
    def place(self) -> Place:
        return place_of(self.location)

    def for_copies(self, source: Place, single: bool, usual_shard_size: int | None = None) -> Destination:
        """The destination of a command that writes .gpc files. Nothing is made yet."""
        size = parse_size("shards", self.shards)
        if size is not None and size < _SMALLEST_SHARD:
            raise ArgumentError(
                f"shards is the size of each shard, such as 1GB; {size} bytes cannot hold a file"
            )
        size = size or usual_shard_size
        destination = self._destination(source, single, () if size else [names.SUFFIX], names.SUFFIX, size)
        if not size and destination.file_name is None:
            first = shards.numbered(destination.root, 0).file()
            if first and shards.is_shard(first.place, first.size):
                raise ArgumentError(
                    f"{destination.root} holds shards; pass --shards again, or choose another destination"
                )
        return destination

    def for_images(
        self, source: Place, single: bool, suffixes: Collection[str], in_words: str
    ) -> Destination:
        """The destination of a command that writes files with these suffixes."""
        return self._destination(source, single, suffixes, in_words, None)

    def _destination(
        self, source: Place, single: bool, suffixes: Collection[str], in_words: str, shard_size: int | None
    ) -> Destination:
        root, file_name = self.place, None
        try:
            found = root.stat()
        except OSError as error:
            raise ArgumentError(f"cannot write to {root}: {cause(error)}") from None
        if found and root.in_object_store and not found.size and not single:
            found = found._replace(kind="folder")  # an empty object, by which some tools mark a folder
        if not (found and found.kind == "folder") and not os.fspath(self.location).endswith(("/", os.sep)):
            suffix = kinds.suffix_of(root.name)
            if single and suffix in suffixes:
                root, file_name = root.parent, root.name
            elif found or suffix in (names.SUFFIX, ".tar") or (single and kinds.is_image_suffix(suffix)):
                wanted = f"a folder, or a name that ends in {in_words}" if single and suffixes else "a folder"
                raise ArgumentError(f"the destination must be {wanted}, not {root}")
        sources = None if single else root.name_of(source)
        if sources == "":
            raise ArgumentError(f"the source and the destination are both {root}; choose another destination")
        return Destination(root, self.overwrite, shard_size, file_name, sources)
