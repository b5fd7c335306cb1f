"""Where a job writes. Everything is made in a scratch folder and moved into place whole."""

import os
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import zip_longest

from ..._errors import ArgumentError, Error
from .. import names
from ..outcomes import cause, failure
from ..shards import format as shards
from .place import LocalPlace, Place, Span
from .walk import Item


class RefusedError(Error):
    """Writing a file would lose another."""


@dataclass(frozen=True)
class Destination:
    root: Place
    scratch: Place
    overwrite: bool
    sharded: bool = False
    file_name: str | None = None
    """The name that the caller gave to the output of a single file."""
    sources: str | None = None
    """The name under the root of the source folder, if that lies inside."""

    def target(self, name: str) -> Place:
        if not names.is_safe(name):
            raise RefusedError(f"its output would be named {name!r}, which leads outside the destination")
        if self.sources is not None and f"{name}/".startswith(f"{self.sources}/"):
            raise RefusedError("its output would lie among the sources; choose another destination")
        return self.root / name

    def present(self, item: Item, name: str) -> Span | None:
        """What is now in the place of an output."""
        target = self.target(name)
        found = target.stat()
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
        return self.scratch / uuid.uuid4().hex

    def write(self, name: str, pieces: Iterable[bytes], replace: bool) -> None:
        temporary = self.temporary()
        try:
            temporary.write(pieces)
            temporary.move(self.target(name), replace)
        except BaseException as error:
            temporary.remove()
            if isinstance(error, FileExistsError | NotADirectoryError):
                raise RefusedError(f"another file is in the way of {self.root / name}") from None
            raise

    def copy(self, item: Item, source: Span) -> bool:
        """Carry a file over as it is. False if it was there already."""
        name = self.file_name or item.name
        if self.sharded and shards.NUMBERED.fullmatch(name):
            raise RefusedError("it has the name of a shard, so it cannot be copied beside them")
        present = self.present(item, name)
        if present:
            if same_bytes(source, present):
                return False
            self.require_overwrite(name, "exists and is different")
        self.write(name, source.pieces(), present is not None)
        return True


def same_bytes(first: Span, second: Span) -> bool:
    return first.size == second.size and all(a == b for a, b in zip_longest(first.pieces(), second.pieces()))


@contextmanager
def scratch_folder(root: Place, exclusive: bool) -> Iterator[Place]:
    """A folder of this run's own under the root. Those that killed runs left are removed."""
    with ExitStack() as stack:
        try:
            root.make_folder()
            scratch = _claim(root, stack)
            stack.callback(scratch.remove_folder)
            others = [name for name in root.list()[0] if name.startswith(names.SCRATCH_PREFIX)]
        except (FileExistsError, NotADirectoryError):
            raise ArgumentError(f"cannot make the folder {root}: a file is in the way") from None
        except OSError as error:
            if failure(root.name, error).fatal:
                raise
            raise ArgumentError(f"cannot write to {root}: {cause(error)}") from None
        for name in others:
            with ExitStack() as held:
                if name == scratch.name:
                    continue
                if _lock(root / name, held):
                    (root / name).remove_folder()
                elif exclusive:
                    raise ArgumentError(f"another run is writing to {root}; wait for it to end")
        yield scratch
    _flush(root)


def _claim(root: Place, stack: ExitStack) -> Place:
    while True:
        scratch = root / f"{names.SCRATCH_PREFIX}{uuid.uuid4().hex[:12]}"
        scratch.make_folder()
        # Another run may take the folder for a dead one's before it is locked.
        if _lock(scratch, stack) and (not isinstance(scratch, LocalPlace) or scratch.stat()):
            return scratch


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
