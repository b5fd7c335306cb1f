"""`verify`: checking .gpc files, alone or against their sources."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ... import _files
from ..._errors import ArgumentError, Error
from ..._files.contents import ImageContents, ImageError
from .. import gpc_files, names
from ..gpc_files import Copy, Stamp
from ..outcomes import Outcome, Summary, cause
from ..running.batch import BatchContext
from ..running.job import Job, Settings
from ..running.operation import Operation
from ..shards.catalogue import Catalogue
from ..storage import Location, Place, Span, place_of
from ..storage.destination import same_bytes
from ..storage.selection import Selection, Sources
from ..storage.walk import Item
from . import comparison, second_reader

_UNSEEN = "a second listing of the sources shows it, but the first did not, so it was not checked"


def verify(path: Location, against: Location | None, selection: Selection, settings: Settings) -> Summary:
    source = None if against is None else place_of(against)
    catalogue = Catalogue(place_of(path), [*filter(None, [source]), *settings.own_files], audit=True)
    alone = Verify(single=catalogue.is_file, max_samples=settings.sample_limit)
    if source is None:
        if not selection.is_everything:
            raise ArgumentError(
                "a list of files, --include and --exclude choose sources, so they need --against"
            )
        with Job(settings) as job:
            has_copies = any(_is_copy(item) for item in catalogue.items())
            job.run(replace(alone, loose_images=has_copies), catalogue.items(), catalogue.items())
        return job.summary

    sources = Sources(source, selection, [catalogue.place, *settings.own_files])
    if source.name_of(catalogue.place) == "":
        raise ArgumentError(f"{source} cannot be verified against itself; give the compressed copy first")
    if catalogue.is_file and not sources.is_file:
        raise ArgumentError(f"{catalogue.place} is one file, so --against must name its source, not a folder")
    if not sources.is_file and source.name_of(catalogue.place):
        settings.observer.notice(f"the copies lie inside {source}, so that folder must not be deleted whole")
    operation = VerifyAgainst(
        single=sources.is_file,
        max_samples=settings.sample_limit,
        root=catalogue.root,
        file_name=catalogue.place.name if catalogue.is_file else None,
        loose=catalogue.is_file or catalogue.is_folder,
    )
    account = _Account(sources, catalogue)
    with Job(settings) as job:
        job.run(
            operation, account.with_copies(sources.chosen(job.summary, settings.observer)), sources.items()
        )
        job.run(operation, account.unseen_sources())
        if not sources.is_file and selection.is_everything:
            job.run(alone, account.copies_without_sources(), account.copies_without_sources())
    return job.summary


class _Account:
    """Keeps the names of the sources that were checked, to find what is left on either side."""

    def __init__(self, sources: Sources, catalogue: Catalogue) -> None:
        self._sources, self._catalogue = sources, catalogue
        self._seen: set[str] = set()
        self._shortened: set[str] = set()

    def with_copies(self, items: Iterator[Item]) -> Iterator[Item]:
        for item in items:
            self._seen.add(item.name)
            copy_name = names.extended(item.name)
            if copy_name != item.name + names.SUFFIX:
                self._shortened.add(copy_name)
            original = self._catalogue.member(item.name) if names.is_image(item.name) else None
            yield item._replace(packed_copy=self._catalogue.member(copy_name), packed_original=original)

    def unseen_sources(self) -> Iterator[Item]:
        if "." not in self._seen:  # the folder itself could not be listed, which has been said
            yield from (
                Item(name, None, _UNSEEN) for name in self._sources.flat_listing() if name not in self._seen
            )

    def copies_without_sources(self) -> Iterator[Item]:
        for item in self._catalogue.items():
            has_source = names.stem(item.name) in self._seen or item.name in self._shortened
            if item.span is None or (_is_copy(item) and not has_source):
                yield item


def _is_copy(item: Item) -> bool:
    """Whether a file is surely a command's output: a .gpc file, or a member of a shard."""
    return names.is_gpc(item.name) or (item.span is not None and item.span.offset is not None)


@dataclass(frozen=True, kw_only=True)
class Verify(Operation[Copy, ImageContents]):
    """Decodes every .gpc file in full, and every image that was kept as it was."""

    loose_images: bool = False
    """Whether images outside shards count. With no copy among them they may be sources, given by mistake."""

    def load(self, item: Item, span: Span, batch: BatchContext) -> Copy | Outcome:
        if (self.loose_images and item.is_kept) or (span.offset is not None and names.is_image(item.name)):
            kind, data = batch.read_source(item.name, span)
            batch.read_image(kind or "", data)
            return Outcome(item.name, "intact", "", item.name, bytes_out=span.size)
        if not self.single and (not names.is_gpc(item.name) or gpc_files.is_sidecar(item)):
            return Outcome(item.name, "skipped", bytes_in=span.size)
        copy = Copy.checked(batch.read(span))
        copy.admit_to(batch)
        if copy.holds_jpeg:
            copy.jpeg(batch)
        return copy

    def process(self, loaded: Sequence[Copy], batch: BatchContext) -> Sequence[ImageContents | Error]:
        return gpc_files.decode_all(loaded, batch)

    def store(self, item: Item, loaded: Copy, result: ImageContents, batch: BatchContext) -> Outcome:
        sizes = 0, len(loaded.data), loaded.header.pixels
        return Outcome(item.name, "intact", "", item.name, *sizes, backend=batch.backend)


class _Pair(NamedTuple):
    """A source and its copy."""

    kind: str
    data: bytes
    image: ImageContents | None
    """None if the copy gives the source's very bytes back, so that the source need not be decoded."""
    copy_name: str
    copy: Copy


@dataclass(frozen=True, kw_only=True)
class VerifyAgainst(Operation[_Pair, ImageContents]):
    """Takes the sources, and says of each how much of it the collection holds."""

    root: Place
    file_name: str | None
    """The name of the copy, if the collection is that one file."""
    loose: bool
    """Whether files outside shards count."""

    def load(self, item: Item, span: Span, batch: BatchContext) -> _Pair | Outcome:
        name = self.file_name or names.extended(item.name)
        with batch.workers.waiting():
            counterpart = item.packed_copy or self._loose(name, span)
        try:
            kind, data = batch.read_source(item.name, span)
        except ImageError as error:
            return self._as_it_is(item, span, cause(error), batch)
        if kind is None:
            missing = "it is not an image, and has no identical copy (compress with --copy-others)"
            return self._as_it_is(item, span, missing, batch)
        if counterpart is None:
            return self._as_it_is(item, span, "it has no compressed copy, nor an identical one", batch)
        try:
            copy = Copy.checked(batch.read(counterpart))
            copy.admit_to(batch)
            is_same = copy.holds_jpeg and copy.jpeg(batch) == data
        except Error as error:
            return Outcome(item.name, "failed", f"{name}: {cause(error)}", name)
        return _Pair(kind, data, None if is_same else batch.read_image(kind, data), name, copy)

    def _loose(self, name: str, source: Span) -> Span | None:
        found = (self.root / name).file() if self.loose else None
        # A link to the source would go with it.
        return found if found and found.place.real != source.place.real else None

    def _as_it_is(self, item: Item, span: Span, otherwise: str, batch: BatchContext) -> Outcome:
        """The outcome for a source that can only be there byte for byte."""
        with batch.workers.waiting():
            twin = item.packed_original or self._loose(self.file_name or item.name, span)
            if twin is None or not same_bytes(span, twin):
                return Outcome(item.name, "failed", otherwise)
        return Outcome(item.name, "exact", "", item.name, span.size, span.size, fidelity="same bytes")

    def process(self, loaded: Sequence[_Pair], batch: BatchContext) -> Sequence[ImageContents | Error]:
        return gpc_files.decode_all([pair.copy for pair in loaded], batch)

    def store(self, item: Item, loaded: _Pair, result: ImageContents, batch: BatchContext) -> Outcome:
        return _verdict(item.name, loaded, result)._replace(
            output=loaded.copy_name,
            bytes_in=len(loaded.data),
            bytes_out=len(loaded.copy.data),
            pixels=loaded.copy.header.pixels,
            format=loaded.kind,
            backend=batch.backend,
        )


def _verdict(name: str, pair: _Pair, decoded: ImageContents) -> Outcome:
    source, header = pair.image, pair.copy.header
    if source is None or (pair.kind == "npy" and _restores_to(decoded, pair)):
        return Outcome(name, "exact", fidelity="same bytes")
    decoded = _files.as_shown(decoded)
    exact = comparison.same_samples(source, decoded)
    if fault := _fault(name, pair, source, decoded, exact):
        return Outcome(name, "failed", f"{pair.copy_name} {fault}")
    dropped = comparison.dropped_from(source, decoded.metadata, exact)
    if any(a.orientation != b.orientation for a, b in zip(source.pages, decoded.pages, strict=True)):
        dropped += ("the orientation",)
    outcome = Outcome(name, "exact", fidelity="exact", dropped=dropped, warnings=source.warnings)
    if not exact:
        return outcome._replace(
            status="lossy", fidelity="lossy", message=f"a lossy copy, at {header.bpp:.3g} bpp"
        )
    if dropped:
        message = f"every sample is exact, but the copy lacks {', '.join(dropped)}"
        return outcome._replace(status="incomplete", fidelity="exact but for dropped", message=message)
    return outcome


def _restores_to(decoded: ImageContents, pair: _Pair) -> bool:
    try:
        return _files.write(decoded, pair.kind) == pair.data
    except ImageError:
        return False


def _fault(name: str, pair: _Pair, source: ImageContents, decoded: ImageContents, exact: bool) -> str | None:
    """Why a .gpc file is no copy of its source at all. `exact` says whether their samples are the same."""
    stamp = Stamp.of_copy(pair.copy.header)
    is_stamped = stamp is not None and stamp.content == Stamp.of_source(name, pair.data).content
    if pair.copy.holds_jpeg and pair.kind == "jpeg":  # or else its bytes would have been the source's
        exact = False
    if exact:
        changed = [] if is_stamped else comparison.metadata_not_kept(source, decoded.metadata)
        if changed:
            return f"has the same samples, but not the same {', '.join(changed)}"
        if second_reader.disagrees(pair.kind, pair.data, decoded):
            return "holds other samples than Pillow reads in the source; keep the original"
    elif not is_stamped:
        return "was made from another file, or the source has changed since; compress it again"
    elif pair.copy.header.exact or not comparison.same_shapes(source, decoded):
        return "decodes to other samples than the source has; compress it again with --verify"
    return None
