"""`compress`: image files to .gpc files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._api.choice import looks_flat
from ..._api.encoding import encode_batch
from ..._api.jpeg import repack
from ..._api.pages import Pages
from ..._errors import Error, FormatError, LimitError
from ..._files.contents import LOSSLESS_ONLY, PALETTE, SOURCE, ImageContents, ImageError
from ..._jpeg.errors import NotRepackable
from .. import gpc_files, names
from ..gpc_files import Copy, Stamp
from ..outcomes import Outcome, Summary
from ..running.batch import BatchContext
from ..running.job import Job, Settings
from ..running.writers import GpcWriter
from ..storage import Location, Span, place_of
from ..storage.destination import RefusedError
from ..storage.selection import Patterns, Selection, Sources
from ..storage.walk import Item
from . import comparison, second_reader
from .coding import AUTO, Coding
from .output import Output

_FLAT_BUT_LOSSY = (
    "some pictures of few values, such as masks, do not fit the target exactly. "
    "--exact GLOB keeps the matching files exact"
)
_LOSSY_ARRAYS = (
    "the target applies to .npy arrays too, and changes those that do not fit it exactly. "
    "--exact GLOB keeps any that hold labels exact"
)
_JPEG_AS_PIXELS = (
    "a lossless copy of a JPEG's pixels is several times larger than the JPEG. "
    "Leave --transform out to repack JPEGs, or give a rate such as --bpp 1.5"
)


@dataclass(frozen=True)
class CompressOptions:
    """What `compress` makes of each image."""

    coding: Coding = field(default_factory=Coding)
    exact: Patterns = field(default_factory=lambda: Patterns("exact", None))
    no_grow: bool = False
    verify: bool = False

    def coding_of(self, name: str) -> Coding:
        return self.coding.without_target if self.exact.matching(name) else self.coding


def compress(
    source: Location, output: Output, options: CompressOptions, selection: Selection, settings: Settings
) -> Summary:
    sources = Sources(place_of(source), selection, [output.place, *settings.own_files])
    operation = Compress(
        options=options,
        destination=output.for_copies(sources.place, sources.is_file),
        copy_others=output.copy_others,
        single=sources.is_file,
        max_samples=settings.sample_limit,
    )
    with Job(settings) as job:
        job.run(operation, sources.chosen(job.summary, settings.observer, options.exact), sources.items())
    return job.summary


class _Source(NamedTuple):
    """An image file, and what lies in the place of its copy."""

    name: str
    kind: str
    size: int
    data: bytes
    """Its bytes, where they may be needed after its picture is read."""
    coding: Coding
    stamp: Stamp
    earlier: bytes | None

    @property
    def own_metadata(self) -> dict[str, bytes]:
        """What `compress` adds to the source's metadata."""
        metadata = {SOURCE: self.kind.encode(), gpc_files.STAMP: self.stamp.pack()}
        if names.extended(self.name) != self.name + names.SUFFIX:
            metadata[gpc_files.NAME] = os.fsencode(names.base(self.name))
        return metadata

    def sealed(self, data: bytes) -> Copy:
        copy = Copy.of(data)
        return copy.with_stamp(self.stamp.sealed(self.coding.for_stamp, copy))

    def finished_copy(self) -> Copy | None:
        """The earlier copy, if it is whole and was made from these bytes with these options."""
        try:
            copy = None if self.earlier is None else Copy.checked(self.earlier)
        except (FormatError, LimitError):
            return None
        is_ours = copy and Stamp.of_copy(copy.header) == self.stamp.sealed(self.coding.for_stamp, copy)
        return copy if is_ours else None


class _Loaded(NamedTuple):
    """A source whose pixels are to be coded."""

    source: _Source
    image: ImageContents
    fallback: str = ""
    """Why it is not repacked, if it is a JPEG that should have been."""


@dataclass(frozen=True, kw_only=True)
class Compress(GpcWriter[_Loaded, bytes]):
    """Repacks each JPEG, codes the pixels of each other image, and passes over what is finished."""

    options: CompressOptions

    def copy_name(self, item: Item) -> str:
        return self.destination.file_name or names.extended(item.name)

    def load(self, item: Item, span: Span, batch: BatchContext) -> _Loaded | Outcome:
        kind, data = batch.read_source(item.name, span)
        if kind is None:
            return self._not_an_image(item, span, data, batch)
        coding, stamp = self.options.coding_of(item.name), Stamp.of_source(item.name, data)
        held = data if kind == "jpeg" or self.options.no_grow else b""
        source = _Source(item.name, kind, len(data), held, coding, stamp, self.earlier_copy(item, batch))
        finished = None if self.options.verify else source.finished_copy()
        # The stamp does not say which release wrote a file. One of format version 1 may be from a release
        # that had only wavelets, misread some TIFFs and knew no nodata value, so it may get a second look.
        is_old = finished is not None and finished.header.version == 1
        if is_old and kind == "tiff" and not second_reader.is_plain_tiff(data):
            finished = None
        if finished and not (is_old and _may_gain_by_its_kind(source, finished)):
            return self._deliver(item, source, finished, batch)
        if kind == "jpeg" and coding.transform == AUTO and (finished or not coding.has_target):
            return self._load_jpeg(item, source, finished, batch)
        image = batch.read_image(kind, data)
        if finished and not _is_flat(image):
            return self._deliver(item, source, finished, batch)
        return _Loaded(source, image)

    def _load_jpeg(
        self, item: Item, source: _Source, finished: Copy | None, batch: BatchContext
    ) -> _Loaded | Outcome:
        if finished and source.coding.has_target:
            return self._deliver(item, source, _repacked_within(source, finished, batch) or finished, batch)
        try:
            return self._deliver(item, source, _repacked(source, batch), batch)
        except NotRepackable as error:
            if finished:
                return self._deliver(item, source, finished, batch)
            return _Loaded(source, batch.read_image(source.kind, source.data), error.reason)

    def _not_an_image(self, item: Item, span: Span, start: bytes, batch: BatchContext) -> Outcome:
        if self.single and not self.copy_others:
            compressed = names.is_gpc(item.name)
            raise ImageError(
                "it is compressed already" if compressed else "it is not an image or a .npy file"
            )
        if (
            self.copy_others
            and names.is_gpc(item.name)
            and (span.place.parent / names.stem(span.place.name)).stat()
        ):
            raise RefusedError(f"its copy would take the place of the compressed {names.stem(item.name)}")
        return self.other(item, span, batch, start)

    def process(self, loaded: Sequence[_Loaded], batch: BatchContext) -> Sequence[bytes | Error]:
        results: dict[int, bytes | Error] = {}
        for coding in {each.source.coding for each in loaded}:
            group = {at: each for at, each in enumerate(loaded) if each.source.coding == coding}
            results |= zip(group, _encode(list(group.values()), batch, lean=coding.has_target), strict=True)
        return [results[at] for at in range(len(loaded))]

    def store(self, item: Item, loaded: _Loaded, result: bytes, batch: BatchContext) -> Outcome:
        source, image, fallback = loaded
        copy = source.sealed(result)
        if source.coding.has_target:
            if source.kind == "jpeg" and source.coding.transform == AUTO:
                copy = _repacked_within(source, copy, batch) or copy
            if not copy.holds_jpeg and copy.header.exact and image.metadata.keys() & LOSSLESS_ONLY:
                copy = _with_all_metadata(loaded, batch) or copy
        outcome = self._deliver(item, source, copy, batch, image)
        if outcome.fidelity == "same bytes":
            return outcome._replace(warnings=image.warnings)
        dropped = comparison.dropped_from(image, copy.header.metadata or {}, copy.header.exact)
        spoiled = _spoiled_labels(loaded, copy)
        return outcome._replace(
            message=spoiled,
            fidelity="exact but for dropped" if dropped and copy.header.exact else outcome.fidelity,
            dropped=dropped,
            warnings=image.warnings,
            fallback=fallback,
            advice=_FLAT_BUT_LOSSY if spoiled else self._advice(source, copy),
        )

    def _deliver(
        self, item: Item, source: _Source, copy: Copy, batch: BatchContext, image: ImageContents | None = None
    ) -> Outcome:
        """Put the copy in its place, or else the source itself if that is smaller and may be kept."""
        # Only its name tells a kept source from a label or a note.
        if self.options.no_grow and len(copy.data) > source.size and self._may_keep(item):
            return self.keep(item, source.data, source.earlier, batch)._replace(format=source.kind)
        if self.options.verify and (fault := _fault(source, copy, image, batch)):
            raise ImageError(f"its copy failed verification and was not written: {fault}")
        if copy.data != source.earlier:
            self.require_replaceable(item, source.earlier, source.stamp, copy.header.exact)
        outcome = self.put(item, copy.data, source.earlier, batch)
        outcome = outcome._replace(bytes_in=source.size, format=source.kind, fidelity=copy.fidelity)
        if outcome.status == "unchanged":
            return outcome
        return outcome._replace(pixels=copy.header.pixels, backend=batch.backend)

    def _may_keep(self, item: Item) -> bool:
        if self.destination.file_name:
            raise RefusedError(
                f"its copy would be larger, and it cannot be kept as it is under the name "
                f"{self.destination.file_name}; give a folder as the destination"
            )
        return names.is_image(item.name) and self.copy_name(item) == item.name + names.SUFFIX

    def _advice(self, source: _Source, copy: Copy) -> str:
        if source.kind == "jpeg" and copy.header.exact and source.coding.transform != AUTO:
            return _JPEG_AS_PIXELS
        return _LOSSY_ARRAYS if source.kind == "npy" and source.coding.has_target and not self.single else ""


def _spoiled_labels(loaded: _Loaded, copy: Copy) -> str:
    """What the target has cost a picture that may hold class numbers."""
    if loaded.source.kind in ("jpeg", "npy"):
        return ""
    if not copy.header.exact:
        return "it is flat, as masks are, and the target changes its values" if _is_flat(loaded.image) else ""
    if PALETTE in loaded.image.metadata and PALETTE not in (copy.header.metadata or {}):
        return "its colours fit the target but its palette does not, so its indices are lost"
    return ""


def _may_gain_by_its_kind(source: _Source, copy: Copy) -> bool:
    """Whether a repacked JPEG or a palette may be much better than a wavelet copy. Nothing is decoded."""
    if source.coding.transform != AUTO:
        return False
    # An exact copy of a photograph is smaller than its file, yet takes a good share of its samples' bytes.
    is_photograph = copy.header.exact and copy.sample_bytes // 4 <= len(copy.data) <= source.size
    return source.kind == "jpeg" or not is_photograph


def _encode(loaded: Sequence[_Loaded], batch: BatchContext, lean: bool) -> list[bytes | Error]:
    """Code images that share their options. `lean` leaves out metadata that only an exact copy can use."""
    left_out = LOSSLESS_ONLY if lean else ()
    metadata = [
        {name: value for name, value in image.metadata.items() if name not in left_out} | source.own_metadata
        for source, image, _ in loaded
    ]
    options: dict[str, Any] = loaded[0].source.coding.keywords
    return encode_batch(
        [Pages(each.image.pages) for each in loaded],
        errors="return",
        metadata=metadata,
        backend=batch.backend,
        threads=batch.threads,
        **options,
    )


def _with_all_metadata(loaded: _Loaded, batch: BatchContext) -> Copy | None:
    """A copy with its palette and all else, if it still meets the target exactly."""
    (result,) = _encode([loaded], batch, lean=False)
    copy = None if isinstance(result, Error) else loaded.source.sealed(result)
    return copy if copy and copy.header.exact else None


def _repacked(source: _Source, batch: BatchContext) -> Copy:
    return source.sealed(
        repack(source.data, source.own_metadata, source.coding.entropy, batch.threads, batch.admit)
    )


def _repacked_within(source: _Source, rival: Copy, batch: BatchContext) -> Copy | None:
    """The repacked JPEG, if it fits the target's bytes or is no larger than the rival, which meets it."""
    limit = source.coding.byte_budget(rival.header.pixels) or len(rival.data)
    scans = _scan_bytes(source.data)
    if scans > 2 * limit and 8 * scans > rival.header.pixels:  # only a nearly blank JPEG shrinks to half
        return None
    try:
        copy = _repacked(source, batch)
    except NotRepackable:
        return None
    return copy if len(copy.data) <= limit else None


def _scan_bytes(jpeg: bytes) -> int:
    """The bytes from a JPEG's first scan to its first end marker: the part that hardly shrinks."""
    start = 2
    while jpeg[start : start + 1] == b"\xff" and jpeg[start + 1 : start + 2] != b"\xda":
        start += 2 + int.from_bytes(jpeg[start + 2 : start + 4])
    return max(0, jpeg.find(b"\xff\xd9", start) - start)


def _is_flat(image: ImageContents) -> bool:
    return any(looks_flat(page) for page in image.pages)


def _fault(source: _Source, copy: Copy, image: ImageContents | None, batch: BatchContext) -> str | None:
    """What is wrong with a new copy, which is of the image's pixels unless it holds a JPEG."""
    try:
        copy.admit_to(batch)
        (decoded,) = gpc_files.decode_all([copy], batch)
        if isinstance(decoded, Error):
            raise decoded
        if copy.holds_jpeg:
            return None if copy.jpeg(batch) == source.data else "it gives another JPEG back"
    except Error as error:
        return str(error)
    must_be_exact = copy.header.exact or not source.coding.has_target
    same = comparison.same_samples if must_be_exact else comparison.same_shapes
    return None if image and same(image, decoded) else "it decodes to other samples"
