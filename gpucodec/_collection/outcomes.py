"""What became of each file, and of a whole job."""

import errno
import json
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from .._errors import Error
from .storage import Span

Status = Literal[
    "written", "replaced", "unchanged", "copied", "skipped", "failed", "intact", "exact", "lossy"
]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


class Outcome(NamedTuple):
    name: str
    status: Status
    message: str = ""
    output: str = ""
    bytes_in: int = 0
    bytes_out: int = 0
    pixels: int = 0
    format: str = ""
    """Of the source, for an image."""
    backend: str = ""
    fatal: bool = False
    """Every other file would fail in the same way."""
    spooled: Span | None = None
    """The output as a tar member, on its way into a shard."""

    def as_json(self) -> str:
        return json.dumps({name: getattr(self, name) for name in self._fields[: self._fields.index("fatal")]})


@dataclass
class Summary:
    """What a job did."""

    counts: Counter[str] = field(default_factory=Counter)
    """Files by status: written, replaced, unchanged, copied, skipped or failed."""
    failures: dict[str, str] = field(default_factory=dict)
    """The cause for each file that failed."""
    skipped: Counter[str] = field(default_factory=Counter)
    """Files that are not images, by extension."""
    bytes_in: int = 0
    bytes_out: int = 0
    """Both count what this run worked on, and not what it found unchanged."""
    pixels: int = 0
    seconds: float = 0.0
    backends: set[str] = field(default_factory=set)
    stopped: str = ""
    """Why the job ended before the last file, such as a full disk."""

    @property
    def ok(self) -> bool:
        return not self.failures and not self.stopped

    def _add(self, outcome: Outcome) -> None:
        self.counts[outcome.status] += 1
        if outcome.status == "failed":
            self.failures[outcome.name] = outcome.message
        elif outcome.status == "skipped":
            start, dot, extension = outcome.name.rpartition("/")[2].rpartition(".")
            self.skipped[dot + extension.lower() if start else ""] += 1
        elif outcome.status != "unchanged":
            self.bytes_in += outcome.bytes_in
            self.bytes_out += outcome.bytes_out
            self.pixels += outcome.pixels
        if outcome.backend:
            self.backends.add(outcome.backend)


class Observer:
    """Told of a job's progress, on the thread that runs it."""

    wants_total = False

    def total(self, files: int) -> None:
        """Called from another thread, once the files are counted."""

    def advance(self, files: int, size: int) -> None:
        """So many more files, of so many bytes, have been worked on."""

    def outcome(self, outcome: Outcome) -> None:
        """A file's output is in its place, or it has failed."""

    def on_cpu(self, reason: str) -> None:
        """No GPU was taken, though one was welcome."""

    def notice(self, text: str) -> None:
        """Something that the user should know, but that is no failure."""


def cause(error: BaseException) -> str:
    if isinstance(error, OSError):
        return error.strerror or f"{type(error).__name__}: {error}"
    if isinstance(error, MemoryError):
        return "there is not enough memory for it"
    if isinstance(error, Error):
        error.index = None  # its place in a batch means nothing to the user
        return str(error)
    return f"unexpected {type(error).__name__}: {error}"


def failure(name: str, error: BaseException) -> Outcome:
    return Outcome(name, "failed", cause(error), fatal=isinstance(error, OSError) and error.errno in _NO_ROOM)
