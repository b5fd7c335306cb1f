"""Choosing the source files of a job: by a list, and by patterns."""

import fnmatch
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ..._errors import ArgumentError
from .. import names
from ..outcomes import Observer, Summary
from . import lists
from .locations import Location, existing
from .place import Place, Span
from .remote import RemotePlace
from .walk import DANGLING, Item, Walker

Globs = str | Iterable[str] | None


class Patterns:
    """Shell patterns for the names of files, in which `*` matches slashes too.

    A pattern that matches a folder takes all that it holds. One with no slash is tried at every depth.
    """

    def __init__(self, option: str, globs: Globs) -> None:
        self.option = option
        given = [] if globs is None else [globs] if isinstance(globs, str | os.PathLike) else globs
        if isinstance(given, bytes) or not isinstance(given, Iterable):
            raise ArgumentError(f"{option} must be a pattern such as 'masks/*', or several, not {globs!r}")
        self._expressions = {str(glob): self._compile(glob) for glob in given}

    def _compile(self, glob: object) -> re.Pattern[str]:
        text = os.fspath(glob) if isinstance(glob, os.PathLike) else glob
        if not isinstance(text, str) or not text.strip("/"):
            raise ArgumentError(f"{self.option} takes patterns such as 'masks/*', not {glob!r}")
        text = text.replace(os.sep, "/").rstrip("/")
        start = "" if "/" in text else "*/"
        text = re.sub(r"^\.?/+", "", text)
        spellings = {text, start + text, text.replace("**/", "")}  # "**/" may stand for no folder at all
        return re.compile("|".join(fnmatch.translate(each + end) for each in spellings for end in ("", "/*")))

    def __bool__(self) -> bool:
        return bool(self._expressions)

    def __iter__(self) -> Iterator[str]:
        return iter(self._expressions)

    def matching(self, name: str) -> list[str]:
        """Those of the patterns that match a name."""
        return [glob for glob, expression in self._expressions.items() if expression.match(name)]


@dataclass(frozen=True)
class Selection:
    """Which of the files under a source folder are wanted."""

    paths: tuple[str, ...] | None
    include: Patterns
    exclude: Patterns

    @classmethod
    def parse(
        cls, files: Iterable[Location] | None = None, include: Globs = None, exclude: Globs = None
    ) -> "Selection":
        if isinstance(files, str | bytes | os.PathLike):
            raise ArgumentError(f"files must be a sequence of paths, not the single {files!r}")
        paths = None if files is None else tuple(os.fsdecode(path) for path in files)
        return cls(paths, Patterns("include", include), Patterns("exclude", exclude))

    @property
    def is_everything(self) -> bool:
        return self.paths is None and not self.include and not self.exclude

    def wants(self, name: str) -> bool:
        return not self.exclude.matching(name) and (not self.include or bool(self.include.matching(name)))


class Sources:
    """The source files of a job: one file, or a selection of those under a folder."""

    def __init__(self, place: Place, selection: Selection, excluded: Sequence[Place] = ()) -> None:
        """`excluded` are places that hold no sources even if they lie among them, such as the destination."""
        found = existing(place)
        self.place = place
        self.selection = selection
        self.is_file = found.kind == "file"
        self._excluded = excluded
        self._stat = found
        if self.is_file and selection.paths is not None:
            raise ArgumentError("with a list of files, the source must be the folder that they lie in")
        if not self.is_file and selection.paths is None and _hides_an_object(place):
            raise ArgumentError(
                f"{place} names both an object and a prefix. Write {place}/ for what lies under the prefix, "
                "or take the object from the folder above with --files-from"
            )

    def _candidates(self) -> Iterator[Item]:
        """The files before the patterns have chosen among them."""
        if self.is_file:
            yield Item(self.place.name, Span(self.place, self._stat.size))
        elif self.selection.paths is not None:
            yield from lists.listed(Walker(self.place, self._excluded), self.selection.paths)
        else:
            yield from (item for _, item in Walker(self.place, self._excluded).below("", self._stat))

    def _wants(self, item: Item) -> bool:
        if item.span is None and item.problem != DANGLING:  # it may be a folder that holds wanted files
            return not self.selection.exclude.matching(item.name)
        return self.selection.wants(item.name)

    def items(self) -> Iterator[Item]:
        return filter(self._wants, self._candidates())

    def chosen(self, summary: Summary, observer: Observer, *further: Patterns) -> Iterator[Item]:
        """The same as `items`. It counts the files left out, and warns of each pattern that matched none."""
        groups = self.selection.include, self.selection.exclude, *further
        unused = {(patterns, glob): None for patterns in groups for glob in patterns}
        for item in self._candidates():
            for patterns in groups if unused else ():
                for glob in patterns.matching(item.name):
                    unused.pop((patterns, glob), None)
            if self._wants(item):
                yield item
            else:
                summary.excluded += 1
        for patterns, glob in unused:
            observer.notice(f"the pattern {glob!r} of --{patterns.option} matches no file in {self.place}")

    def flat_listing(self) -> Iterator[str]:
        """The names of the wanted files once more, from a listing that owes nothing to the walk."""
        if self.is_file or self.selection.paths is not None:
            return
        inner = [name for place in self._excluded if (name := self.place.name_of(place))]
        for name in self.place.all_files():
            ours = any(f"{name}/".startswith(f"{each}/") for each in inner)
            scratch = f"/{names.SCRATCH_PREFIX}" in f"/{name.rpartition('/')[0]}"
            if not ours and not scratch and self.selection.wants(name):
                yield name


def _hides_an_object(folder: Place) -> bool:
    """Whether the URL of a folder, as the user wrote it, is also that of an object with contents."""
    if not isinstance(folder, RemotePlace) or not folder.in_object_store or folder.url.endswith("/"):
        return False
    try:
        found = folder.file()
    except PermissionError:  # the credentials are for the prefix alone
        return False
    return found is not None and found.size > 0
