"""Where a job writes. A file appears whole or not at all."""

import os
import sys
import uuid
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import zip_longest

from ..._errors import ArgumentError, Error
from .. import names
from ..outcomes import Status, cause, is_fatal
from .local import LocalPlace
from .place import Place, Span
from .walk import Item


class RefusedError(Error):
    """Writing a file would lose another."""


@dataclass(frozen=True)
class Destination:
    """The folder that a job writes to, and what it may replace there."""

    root: Place
    overwrite: bool = False
    shard_size: int | None = None
    """None for loose files."""
    file_name: str | None = None
    """The name that the caller gave to the output of a single file."""
    sources: str | None = None
    """The name under the root of the source folder, if that lies inside."""
    scratch_name: str = field(default_factory=lambda: names.SCRATCH_PREFIX + uuid.uuid4().hex[:12])
    """The folder of this run's unfinished files."""

    def target(self, name: str) -> Place:
        if not names.is_safe(name):
            raise RefusedError(f"its output would be named {name!r}, which leads outside the destination")
        if self.sources is not None and f"{name}/".startswith(f"{self.sources}/"):
            raise RefusedError("its output would lie among the sources; choose another destination")
        return self.root / name

    def listing(self, folder: str = "") -> list[str]:
        """What the root, or a folder under it, holds now."""
        try:
            return [entry.name for entry in (self.root / folder if folder else self.root).entries()]
        except FileNotFoundError:  # an object store has no empty folders
            return []

    def present(self, item: Item, name: str) -> Span | None:
        """The file that is now in the place of an item's output."""
        target = self.target(name)
        found = None if item.vacant and name.startswith(names.stem(item.name)) else target.stat(folders=False)
        if found is None:
            return None
        if found.kind != "file":
            raise RefusedError(
                f"{target} is in the way: it is a {found.kind.replace('special', 'special file')}"
            )
        if item.span and item.span.place.real == target.real:
            raise RefusedError(f"{target} is the source itself; choose another destination")
        return Span(target, found.size)

    def require_overwrite(self, name: str, why: str) -> None:
        if not self.overwrite:
            raise RefusedError(f"{self.root / name} {why}; pass --overwrite to replace it")

    def temporary(self) -> Place:
        return self.root / self.scratch_name / uuid.uuid4().hex

    def write(self, name: str, pieces: Iterable[bytes], replace: bool) -> None:
        if self.root.in_object_store:
            self.target(name).write(pieces)
            return
        temporary = self.temporary()
        try:
            temporary.write(pieces)
            temporary.move(self.target(name), replace)
        except BaseException as error:
            temporary.remove()
            if isinstance(error, FileExistsError | NotADirectoryError):
                raise RefusedError(f"another file is in the way of {self.root / name}") from None
            raise

    def copy(self, item: Item, name: str, contents: Span | bytes) -> Status:
        """Write a file unless the same is there. Another in its place is replaced only if that is allowed."""
        present = self.present(item, name)
        if present:
            if same_bytes(contents, present):
                return "unchanged"
            self.require_overwrite(name, "exists and is different")
        self.write(
            name, [contents] if isinstance(contents, bytes) else contents.pieces(), present is not None
        )
        return "replaced" if present else "written"

    def mark_vacant(self, items: Iterable[Item]) -> Iterator[Item]:
        """Spare an object store a request about each output, by listing each folder that the items go to."""
        listings: dict[str, list[str] | None] = {}
        for item in items:
            if self.root.in_object_store and not self.file_name and names.is_safe(item.name):
                folder, _, start = names.stem(item.name).rpartition("/")
                listings = {
                    name: listed for name, listed in listings.items() if f"/{folder}/".startswith(f"/{name}")
                }
                item = item._replace(vacant=self._lacks(f"{folder}/" if folder else "", start, listings))
            yield item

    def _lacks(self, prefix: str, start: str, listings: dict[str, list[str] | None]) -> bool:
        """Whether a folder is known to hold no name that begins with `start`."""
        if prefix not in listings:
            parent, slash, last = prefix[:-1].rpartition("/")
            try:
                missing = prefix and self._lacks(parent + slash, last, listings)
                listings[prefix] = [] if missing else self.listing(prefix[:-1])
            except PermissionError:
                listings[prefix] = None
        if (listed := listings[prefix]) is None:
            return False
        at = bisect_left(listed, start)
        return at == len(listed) or not listed[at].startswith(start)

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Make the root and hold this run's scratch folder. Those that killed runs left are removed."""
        root, scratch = self.root, self.root / self.scratch_name
        with ExitStack() as stack:
            try:
                root.make_folder()
                _claim(scratch, stack)
                if self.shard_size or not root.in_object_store:
                    stack.callback(scratch.remove_folder)
                others = [name for name in self.listing() if name.startswith(names.SCRATCH_PREFIX)]
            except (FileExistsError, NotADirectoryError):
                raise ArgumentError(f"cannot make the folder {root}: a file is in the way") from None
            except OSError as error:
                if is_fatal(error):
                    raise
                raise ArgumentError(f"cannot write to {root}: {cause(error)}") from None
            for name in set(others) - {self.scratch_name}:
                with ExitStack() as held:
                    if _lock(root / name, held):
                        (root / name).remove_folder()
                    elif self.shard_size:
                        raise ArgumentError(f"another run is writing to {root}; wait for it to end")
            yield
        _flush(root)


def same_bytes(first: Span | bytes, second: Span) -> bool:
    if isinstance(first, bytes):
        return len(first) == second.size and first == second.read()
    return first.size == second.size and all(a == b for a, b in zip_longest(first.pieces(), second.pieces()))


def _claim(scratch: Place, stack: ExitStack) -> None:
    """Another run may take the folder for a dead one's, and remove it, before it is locked."""
    while True:
        scratch.make_folder()
        with ExitStack() as held:
            if _lock(scratch, held) and (not isinstance(scratch, LocalPlace) or scratch.stat()):
                stack.push(held.pop_all())
                return


def _lock(folder: Place, stack: ExitStack) -> bool:
    """Hold a folder until the stack closes or the process dies. False if a live run holds it."""
    if sys.platform == "win32" or not isinstance(folder, LocalPlace):
        return True
    import fcntl

    try:
        descriptor = os.open(folder.path, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # it has just gone, or the file system has no locks
        pass
    return True


def _flush(root: Place) -> None:
    """Each file was flushed before its move. This commits the moves, on a journalling file system."""
    if isinstance(root, LocalPlace):
        with suppress(OSError), ExitStack() as stack:
            descriptor = os.open(root.path, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            os.fsync(descriptor)
