"""Checking streams, alone or against their sources."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..._api.info import StreamInfo
from ..._errors import Error
from ..._files.contents import SOURCE, ImageContents, ImageError
from .. import names
from ..outcomes import Outcome, Status, cause
from ..running.batch import BatchContext
from ..running.operation import Operation
from ..storage import Place, Span
from ..storage.destination import same_bytes
from ..storage.walk import Item
from . import gpc_files
from .gpc_files import Stamp


class _Pair(NamedTuple):
    name: str
    data: bytes
    stream: StreamInfo
    source: ImageContents | None = None
    source_size: int = 0
    stamped: bool = False
    """The stream was made from the very bytes that the source now has."""


@dataclass(frozen=True, kw_only=True)
class Verify(Operation[_Pair, ImageContents]):
    """Decodes every stream in full."""

    def load(self, item: Item, span: Span, batch: BatchContext) -> _Pair | Outcome:
        if not self.single and not names.is_gpc(item.name):
            return Outcome(item.name, "skipped", bytes_in=span.size)
        data = batch.read(span)
        stream = gpc_files.checked(data)
        batch.admit(*gpc_files.sample_counts(stream))
        return _Pair(item.name, data, stream)

    def process(self, loaded: Sequence[_Pair], batch: BatchContext) -> Sequence[ImageContents | Error]:
        return gpc_files.decode_pictures([(pair.data, pair.stream) for pair in loaded], **batch.decoder)

    def store(self, item: Item, loaded: _Pair, result: ImageContents, batch: BatchContext) -> Outcome:
        status, message = _verdict(loaded, result)
        sizes = loaded.source_size, len(loaded.data), loaded.stream.pixels
        return Outcome(item.name, status, message, loaded.name, *sizes, backend=batch.workers.backend)


@dataclass(frozen=True, kw_only=True)
class VerifyAgainst(Verify):
    """Its items are the sources."""

    root: Place
    file_name: str | None
    loose: bool
    """Whether files outside shards count."""

    def load(self, item: Item, span: Span, batch: BatchContext) -> _Pair | Outcome:
        name = self.file_name or names.extended(item.name)
        counterpart = item.member or self._loose(name, span)
        try:
            kind, data = batch.read_source(item.name, span)
        except ImageError:
            if self._is_copied(item, span, batch):
                return self._copy(item, span)
            raise
        if kind is None or counterpart is None:
            if self._is_copied(item, span, batch):
                return self._copy(item, span)
            missing = "it has no compressed copy" if kind else "it is not an image, and has no identical copy"
            return Outcome(item.name, "failed", missing + ("" if kind else " (compress with --copy-others)"))
        coded = batch.read(counterpart)
        try:
            stream = gpc_files.checked(coded)
        except Error as error:
            return Outcome(item.name, "failed", f"{name}: {cause(error)}", name)
        source = batch.picture(kind, data)
        batch.admit(*gpc_files.sample_counts(stream))
        stamp = Stamp.of_stream(stream)
        stamped = stamp is not None and stamp.content == Stamp.of_source(item.name, data).content
        return _Pair(name, coded, stream, source, len(data), stamped)

    def _loose(self, name: str, source: Span) -> Span | None:
        place = self.root / name
        found = place.stat() if self.loose else None
        # A link to the source would go with it.
        if found and found.kind == "file" and place.real != source.place.real:
            return Span(place, found.size)
        return None

    def _is_copied(self, item: Item, span: Span, batch: BatchContext) -> bool:
        with batch.workers.waiting():
            copy = self._loose(self.file_name or item.name, span)
            return copy is not None and same_bytes(span, copy)

    def _copy(self, item: Item, span: Span) -> Outcome:
        return Outcome(item.name, "exact", "", item.name, span.size, span.size)


def _verdict(pair: _Pair, decoded: ImageContents) -> tuple[Status, str]:
    source = pair.source
    if source is None:
        return "intact", ""
    stale = f"{pair.name} was made from another file, or the source has changed since; compress it again"
    if gpc_files.same_samples(source, decoded):
        kept = decoded.metadata
        if pair.stamped:
            lost = sorted(source.metadata.keys() - kept.keys())
            return (
                ("lossy", f"the samples are exact, but {', '.join(lost)} was left out")
                if lost
                else ("exact", "")
            )
        changed = sorted(
            name for name, value in source.metadata.items() if name != SOURCE and kept.get(name) != value
        )
        if changed:
            return "failed", f"{pair.name} has the same samples, but not the same {', '.join(changed)}"
        return "exact", ""
    if not pair.stamped:
        return "failed", stale
    if pair.stream.exact or not gpc_files.same_shapes(source, decoded):
        return "failed", f"{pair.name} decodes to other samples than the source has"
    return "lossy", f"a lossy copy, at {pair.stream.bpp:.3g} bpp"
