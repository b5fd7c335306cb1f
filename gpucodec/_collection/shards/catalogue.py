"""A compressed collection as its files: a shard stands for its members, as if unpacked where it lies."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from ..._errors import FormatError
from .. import names
from ..outcomes import cause
from ..storage import Place, Span, UnreachableError, existing
from ..storage.walk import Item, Walker
from . import format as shards


class _Shards(NamedTuple):
    """The shards of one folder."""

    files: set[str]
    """The names of the tar files and of their indexes."""
    members: dict[str, Span]
    problems: list[tuple[str, str]]
    """Each is a name and what is wrong with it."""


class Catalogue:
    """The files of a compressed collection, which is a folder, one shard or one .gpc file."""

    def __init__(self, place: Place, excluded: Sequence[Place] = (), audit: bool = False) -> None:
        """`audit` also holds each shard's headers against its index."""
        self.place = place
        self._stat = existing(place)
        self.is_folder = self._stat.kind == "folder"
        self.is_file = not self.is_folder and not place.name.endswith(".tar")
        self.root = place if self.is_folder else place.parent
        self._excluded = excluded
        self._audit = audit
        self._tables: dict[str, _Shards] = {}

    def items(self) -> Iterator[Item]:
        """Every file, whether it is a .gpc file or not, and every problem that may hide one."""
        if self.is_file:
            yield Item(self.place.name, Span(self.place, self._stat.size))
            return
        if not self.is_folder:
            yield from _members("", self._shards("", ()))
            return
        listed: set[str] = set()
        for folder, item in Walker(self.root, self._excluded).below("", self._stat):
            if item.span and item.name.endswith((".tar", ".idx")):
                table = self._shards(folder.prefix, folder.names)
                if folder.prefix not in listed:
                    listed.add(folder.prefix)
                    yield from _members(folder.prefix, table)
                if names.base(item.name) in table.files:
                    continue
            if (
                item.span
                and (names.is_gpc(item.name) or names.is_image(item.name))
                and (twin := self._twin(folder.prefix, folder.names, item.name))
            ):
                yield Item(
                    item.name, None, f"{twin.place.name} holds a file of this name too; delete one of them"
                )
                continue
            yield item._replace(rivals=_rivals(folder.prefix, folder.names, names.base(item.name)))

    def _twin(self, prefix: str, listing: Sequence[str], name: str) -> Span | None:
        """Where a shard holds the name of a loose file. The walk's listing saves making another."""
        self._shards(prefix, listing)
        return self.member(name)

    def member(self, name: str) -> Span | None:
        """Where a shard holds this name."""
        parts = name.split("/")
        for depth in range(len(parts) if self.is_folder else not self.is_file):
            prefix = "".join(f"{part}/" for part in parts[:depth])
            if span := self._shards(prefix, None).members.get(name[len(prefix) :]):
                return span
        return None

    def largest_shard(self) -> int | None:
        """The size of the largest shard at the top."""
        tars = (
            [] if self.is_file else [name for name in self._shards("", None).files if name.endswith(".tar")]
        )
        return max((found.size for name in tars if (found := (self.root / name).file())), default=None)

    def _shards(self, prefix: str, listing: Sequence[str] | None) -> _Shards:
        if prefix not in self._tables:
            folder = self.root / prefix.rstrip("/") if prefix else self.root
            if not self.is_folder:
                listing = [self.place.name]
            elif listing is None:
                try:
                    listing = [entry.name for entry in folder.entries()]
                except UnreachableError:
                    raise
                except OSError:
                    listing = []
            self._tables[prefix] = self._read_shards(folder, listing)
        return self._tables[prefix]

    def _read_shards(self, folder: Place, listing: Sequence[str]) -> _Shards:
        table = _Shards(set(), {}, [])
        for name in shards.in_order(name for name in listing if name.endswith(".tar")):
            place = folder / name
            try:
                found = place.file()
                if found and (not self.is_folder or shards.is_shard(place, found.size)):
                    table.files.update((name, shards.index_of(place).name))
                    self._add(table, shards.read(place, found.size))
            except UnreachableError:
                raise
            except (OSError, FormatError) as error:
                table.problems.append((name, cause(error)))
        for name in listing:
            if name.endswith(".idx") and name not in table.files and shards.is_index(folder / name):
                table.files.add(name)
                table.problems.append((name, "it is the index of a shard that is missing"))
        numbers = {int(match[1]) for name in table.files if (match := shards.NUMBERED.fullmatch(name))}
        if self._audit and self.is_folder and numbers and len(numbers) <= max(numbers):
            gap = next(number for number in range(len(numbers) + 1) if number not in numbers)
            table.problems.append(
                (shards.numbered(folder, gap).name, "it is missing, while later shards are here")
            )
        return table

    def _add(self, table: _Shards, shard: shards.Shard) -> None:
        name = shard.place.name
        if shard.cut:
            table.problems.append((name, f"it is cut short, after {len(shard.members):,} whole files"))
        for member in shard.members:
            earlier = table.members.get(member.name)
            if not names.is_safe(member.name):
                table.problems.append((f"{name}: {member.name}", "its name leads outside the collection"))
            elif not shard.may_hold(member.name):
                table.problems.append((f"{name}: {member.name}", "it is not a .gpc file"))
            elif earlier and not all(shards.NUMBERED.fullmatch(n) for n in (name, earlier.place.name)):
                table.problems.append((f"{name}: {member.name}", f"{earlier.place.name} has the same name"))
            else:
                table.members.pop(member.name, None)  # an update that was interrupted: the later one counts
                table.members[member.name] = shard.span(member)
        if self._audit and not shard.cut:
            index = shards.index_of(shard.place)
            if shard.indexed and shards.scan(shard.place, shard.size) != shard._replace(indexed=False):
                table.problems.append((name, "its headers do not agree with its index"))
            elif not shard.indexed and index.file():
                table.problems.append((index.name, "it is damaged, or is another shard's index; delete it"))


def _members(prefix: str, table: _Shards) -> Iterator[Item]:
    for name, problem in table.problems:
        yield Item(prefix + name, None, problem)
    ordered = sorted(table.members)
    for name, span in table.members.items():
        yield Item(prefix + name, span, rivals=_rivals(prefix, ordered, name))


def _rivals(prefix: str, ordered: Sequence[str], name: str) -> tuple[str, ...]:
    """The other names of a sorted listing that begin with this one, less its `.gpc`, and a dot."""
    start = f"{names.stem(name)}."
    following = (ordered[at] for at in range(bisect_left(ordered, start), len(ordered)))
    return tuple(prefix + n for n in takewhile(lambda n: n.startswith(start), following) if n != name)
