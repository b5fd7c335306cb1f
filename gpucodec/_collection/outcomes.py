"""What became of each file, and of a whole job."""

import errno
import json
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

from .._errors import Error

if TYPE_CHECKING:
    from .storage import Span

Status = Literal[
    "written",
    "replaced",
    "unchanged",
    "copied",
    "skipped",
    "failed",
    "intact",
    "exact",
    "incomplete",
    "lossy",
]
Fidelity = Literal["", "same bytes", "exact", "exact but for dropped", "lossy"]

_FATAL = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EHOSTUNREACH)


class Outcome(NamedTuple):
    """What became of one file. The fields before `fatal` are a line of the report."""

    name: str
    status: Status
    message: str = ""
    output: str = ""
    bytes_in: int = 0
    bytes_out: int = 0
    pixels: int = 0
    format: str = ""
    """The format of the image file that was read or written."""
    backend: str = ""
    fidelity: Fidelity = ""
    """How much of its source a copy holds."""
    dropped: tuple[str, ...] = ()
    """What the source holds and its copy does not."""
    warnings: tuple[str, ...] = ()
    """The faults of the source that cost no pixel."""
    fallback: str = ""
    """Why a JPEG is stored as pixels."""
    fatal: bool = False
    """Every other file would fail in the same way."""
    advice: str = ""
    """What the user should hear, once for all files that give it."""
    spooled: "Span | None" = None
    """The output as a tar member, on its way into a shard."""

    def as_json(self) -> str:
        return json.dumps({name: getattr(self, name) for name in self._fields[: self._fields.index("fatal")]})


@dataclass
class Summary:
    """What `compress_collection` or `decompress_collection` did.

    All but `counts` leave out the files that an earlier run had finished.

    Attributes:
        counts: The files by status: written, replaced, unchanged, copied, skipped or failed.
        failures: The cause for each file that failed, by its name.
        skipped: The files that are not images, by extension.
        bytes_in: The total size of the files that were worked on.
        bytes_out: The total size of what was written for them.
        pixels: The pixels that were encoded or decoded.
        seconds: How long the job took.
        backends: The back ends that did the work.
        stopped: Why the job ended before the last file, such as a full disk. It is empty if it did not.
        formats: For each type of image, the totals `files`, `bytes_in`, `bytes_out`, `exact` and `grown`.
        fidelities: The copies by what they hold: "same bytes", "exact", "exact but for dropped" or "lossy".
        dropped: For each source that holds something which its copy does not, the names of those things.
        warnings: For each source that was read in spite of faults, those faults.
        fallbacks: The JPEGs that are stored as pixels and cannot be restored byte for byte, by the reason.
        excluded: How many files `include` or `exclude` left out.

    Example:
        >>> summary = gpucodec.compress_collection("photos", "packed")
        >>> summary.ok, summary.failures
        (True, {})
    """

    counts: Counter[str] = field(default_factory=Counter)
    failures: dict[str, str] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    bytes_in: int = 0
    bytes_out: int = 0
    pixels: int = 0
    seconds: float = 0.0
    backends: set[str] = field(default_factory=set)
    stopped: str = ""
    formats: dict[str, Counter[str]] = field(default_factory=dict)
    fidelities: Counter[str] = field(default_factory=Counter)
    dropped: dict[str, tuple[str, ...]] = field(default_factory=dict)
    warnings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    fallbacks: Counter[str] = field(default_factory=Counter)
    excluded: int = 0

    @property
    def ok(self) -> bool:
        """Whether the job reached its end and no file failed."""
        return not self.failures and not self.stopped

    def _add(self, outcome: Outcome) -> None:
        self.counts[outcome.status] += 1
        if outcome.backend:
            self.backends.add(outcome.backend)
        if outcome.status == "failed":
            self.failures[outcome.name] = outcome.message
        elif outcome.status == "skipped":
            if not outcome.message:  # else it was skipped for that reason, and not for its type
                self.skipped[_extension(outcome.name)] += 1
        elif outcome.status != "unchanged":
            self._add_work(outcome)

    def _add_work(self, outcome: Outcome) -> None:
        self.bytes_in += outcome.bytes_in
        self.bytes_out += outcome.bytes_out
        self.pixels += outcome.pixels
        if outcome.format:
            totals = self.formats.setdefault(outcome.format, Counter())
            totals["files"] += 1
            totals["bytes_in"] += outcome.bytes_in
            totals["bytes_out"] += outcome.bytes_out
            totals["exact"] += outcome.fidelity not in ("", "lossy")
            totals["grown"] += outcome.bytes_out > outcome.bytes_in
        if outcome.fidelity:
            self.fidelities[outcome.fidelity] += 1
        if outcome.dropped:
            self.dropped[outcome.name] = outcome.dropped
        if outcome.warnings:
            self.warnings[outcome.name] = outcome.warnings
        if outcome.fallback:
            self.fallbacks[outcome.fallback] += 1


def _extension(name: str) -> str:
    start, dot, extension = name.rpartition("/")[2].rpartition(".")
    return "._*" if start.startswith("._") else dot + extension.lower() if start else ""


class Observer:
    """Is told of a job's progress, on the thread that runs the job."""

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
    """An error in words for the user."""
    if isinstance(error, OSError):
        return error.strerror or f"{type(error).__name__}: {error}"
    if isinstance(error, MemoryError):
        return "there is not enough memory for it"
    if isinstance(error, Error):
        error.index = None  # its place in a batch means nothing to the user
        return str(error)
    return f"unexpected {type(error).__name__}: {error}"


def is_fatal(error: BaseException) -> bool:
    """Whether the storage is full, read-only or gone."""
    return isinstance(error, OSError) and error.errno in _FATAL


def failure(name: str, error: BaseException) -> Outcome:
    return Outcome(name, "failed", cause(error), fatal=is_fatal(error))
