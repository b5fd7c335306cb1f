"""Going through a folder in a stable order, holding one listing a level."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..names import SCRATCH_PREFIX, base
from ..outcomes import cause
from .place import Place, Span, Stat

DANGLING = "it is a link that leads nowhere"


class Item(NamedTuple):
    """One file of a job."""

    name: str
    span: Span | None
    """None if there is a problem."""
    problem: str = ""
    rivals: tuple[str, ...] = ()
    """Names beside it that its output could collide with."""
    member: Span | None = None
    """Its counterpart in a shard."""
    repack: bool = False
    """That shard is larger than is now wanted."""


class Folder(NamedTuple):
    place: Place
    prefix: str
    names: Sequence[str]


_Entry = tuple[Folder, Place, str, Stat | None]


class Walker:
    """Follows links, but never into a folder that it is inside, nor into what is excluded."""

    def __init__(self, root: Place, excluded: Sequence[Place] = ()) -> None:
        self.root = root
        self._excluded = [place for place in excluded if place.name_of(root) is None]
        self._identities = {found.identity for place in self._excluded if (found := place.stat())}

    def files(self) -> Iterator[Item]:
        return (item for _, item in self.below(""))

    def excludes(self, place: Place) -> bool:
        return any(excluded.name_of(place) is not None for excluded in self._excluded)

    def below(self, name: str) -> Iterator[tuple[Folder, Item]]:
        """The files at or under a name, each with the listing of its folder."""
        place = self.root / name if name else self.root
        start = Folder(place.parent, name.removesuffix(base(name)), ())
        stack: list[Iterator[_Entry]] = [iter([(start, place, name, None)])]
        inside: list[object] = [None]
        while stack:
            entry = next(stack[-1], None)
            if entry is None:
                stack.pop()
                inside.pop()
                continue
            folder, place, name, found = entry
            try:
                found = found or place.stat()
                if found is None or found.kind == "broken link":
                    problem = DANGLING if found else "there is no such file"
                    yield folder, Item(name, None, problem)
                elif name and self._passes_over(place, found, inside):
                    continue
                elif found.kind == "folder":
                    stack.append(_entries(place, f"{name}/" if name else ""))
                    inside.append(found.identity)
                elif found.kind == "file":
                    yield folder, Item(name, Span(place, found.size))
            except OSError as error:
                yield folder, Item(name or ".", None, cause(error))

    def _passes_over(self, place: Place, found: Stat, inside: list[object]) -> bool:
        if found.identity in inside or (found.link and self.excludes(place)):
            return True
        if found.identity in self._identities:
            return found.kind == "folder" or self.excludes(place)  # a file may have other names
        if found.kind != "folder":
            return False
        return place.name.startswith(SCRATCH_PREFIX) or (found.link and place.name_of(self.root) is not None)


def _entries(place: Place, prefix: str) -> Iterator[_Entry]:
    names, stats = place.list()
    folder = Folder(place, prefix, names)
    return ((folder, place / name, prefix + name, stats.get(name)) for name in names)
