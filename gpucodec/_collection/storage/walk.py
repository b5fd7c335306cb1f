"""Going through a folder in a stable order, holding one listing for each level."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..names import SCRATCH_PREFIX, SUFFIX, base, is_image
from ..outcomes import cause
from .place import Place, Span, Stat, UnreachableError

DANGLING = "it is a link that leads nowhere"
_ODD_KEY = "its key has a part that is empty, '.' or '..', so no file can take its name; rename the object"


class Item(NamedTuple):
    """One file of a job."""

    name: str
    span: Span | None
    """None if there is a problem."""
    problem: str = ""
    rivals: tuple[str, ...] = ()
    """The names beside it that its output could collide with."""
    packed_copy: Span | None = None
    """Its .gpc copy in a shard of the destination."""
    packed_original: Span | None = None
    """The file itself in a shard of the destination, where an earlier run kept it as it was."""
    in_large_shard: bool = False
    """That shard is larger than is now wanted."""
    vacant: bool = False
    """A listing of the destination showed nothing whose name begins like this one."""

    @property
    def is_kept(self) -> bool:
        """Whether a compressed collection's file is a source kept as it was, with no copy beside it."""
        return is_image(self.name) and self.name + SUFFIX not in self.rivals


class Folder(NamedTuple):
    """A folder that a walk is in."""

    prefix: str
    """What the names of its files begin with."""
    names: Sequence[str]


class _Visit(NamedTuple):
    """A file or a folder that a walk has yet to look at."""

    folder: Folder
    place: Place
    name: str
    stat: Stat | None


class Walker:
    """Finds the files under a root. It follows links, but not into a folder that it is in or must exclude."""

    def __init__(self, root: Place, excluded: Sequence[Place] = ()) -> None:
        self.root = root
        self._excluded = [place for place in excluded if place.name_of(root) is None]
        self._identities = {
            found.identity
            for place in self._excluded
            if type(place) is type(root) and (found := place.stat())
        }

    def excludes(self, place: Place) -> bool:
        return any(excluded.name_of(place) is not None for excluded in self._excluded)

    def below(self, name: str, found: Stat | None = None) -> Iterator[tuple[Folder, Item]]:
        """The files at or under a name, each with its folder. `found` is what lies there, if known."""
        place = self.root / name if name else self.root
        stack = [iter([_Visit(Folder(name.removesuffix(base(name)), ()), place, name, found)])]
        inside: list[object] = [None]
        while stack:
            visit = next(stack[-1], None)
            if visit is None:
                stack.pop()
                inside.pop()
                continue
            folder, place, name, found = visit
            try:
                found = found or place.stat()
                if found is None:
                    yield folder, Item(name, None, "there is no such file")
                elif found.kind == "broken link":
                    yield folder, Item(name, None, DANGLING)
                elif found.kind == "odd key":
                    yield folder, Item(name, None, _ODD_KEY)
                elif name and self._passes_over(place, found, inside):
                    continue
                elif found.kind == "folder":
                    stack.append(_visits(place, f"{name}/" if name else ""))
                    inside.append(found.identity)
                elif found.kind == "file":
                    yield folder, Item(name, Span(place, found.size))
            except UnreachableError:
                raise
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


def _visits(place: Place, prefix: str) -> Iterator[_Visit]:
    entries = place.entries()
    folder = Folder(prefix, [entry.name for entry in entries])
    return (_Visit(folder, place / name, prefix + name, found) for name, found in entries)
