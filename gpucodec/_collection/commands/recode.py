"""`truncate` and `transcode`: .gpc files to .gpc files, with no pixels in between."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..._api import transcode as transcoding
from ..._api import truncate as truncating
from ..._api.batch import attempt
from ..._api.options import parse_encode
from ..._errors import ArgumentError, Error, FormatError, LimitError
from ..._files.contents import SOURCE
from .. import gpc_files, names
from ..gpc_files import Copy, Stamp
from ..outcomes import Outcome, Summary
from ..running.batch import BatchContext
from ..running.job import Job, Settings
from ..running.writers import GpcWriter
from ..shards.catalogue import Catalogue
from ..storage import Location, Span, place_of
from ..storage.walk import Item
from .output import Output

_CUT_PALETTES = (
    "some pictures of few values, such as masks, do not fit the target, and are made coarser. "
    "compress --exact GLOB keeps the matching sources exact under a target"
)


class Change(ABC):
    """What is done to each file."""

    @abstractmethod
    def admit(self, copy: Copy, batch: BatchContext) -> None:
        """Count the memory that the change takes."""

    @abstractmethod
    def apply(self, data: bytes, batch: BatchContext) -> bytes: ...


@dataclass(frozen=True)
class Truncation(Change):
    """Cutting a file to a rate or a size."""

    bpp: float | None = None
    size: int | None = None

    def __post_init__(self) -> None:
        if (self.bpp is None) == (self.size is None):
            raise ArgumentError("truncate needs one target: give --bpp or --size")
        parse_encode(bpp=self.bpp, size=self.size)

    def admit(self, copy: Copy, batch: BatchContext) -> None:
        batch.admit(0, len(copy.data))

    def apply(self, data: bytes, batch: BatchContext) -> bytes:
        return truncating.truncate(data, bpp=self.bpp, size=self.size)


@dataclass(frozen=True)
class Transcoding(Change):
    """Moving a file to an entropy mode."""

    entropy: str

    def __post_init__(self) -> None:
        parse_encode(entropy=self.entropy)

    def admit(self, copy: Copy, batch: BatchContext) -> None:
        copy.admit_to(batch)

    def apply(self, data: bytes, batch: BatchContext) -> bytes:
        return transcoding.transcode(
            data, entropy=self.entropy, max_samples=batch.max_samples, threads=batch.threads
        )


def recode(source: Location, output: Output, change: Change, settings: Settings) -> Summary:
    """Shards give shards: of the size asked for, or else of their own."""
    catalogue = Catalogue(place_of(source), [output.place, *settings.own_files])
    destination = output.for_copies(catalogue.place, catalogue.is_file, catalogue.largest_shard())
    if destination.shard_size and destination.root.name_of(catalogue.root) == "":
        raise ArgumentError("the destination holds the source shards; choose another folder")
    operation = Recode(
        change=change,
        destination=destination,
        copy_others=output.copy_others,
        single=catalogue.is_file,
        max_samples=settings.sample_limit,
    )
    with Job(replace(settings, backend="numpy")) as job:  # no back end is used, so wake no GPU
        job.run(operation, catalogue.items(), catalogue.items())
    return job.summary


@dataclass(frozen=True, kw_only=True)
class Recode(GpcWriter[Copy, bytes]):
    """Changes each .gpc file, and carries over the sources that were kept as they were."""

    change: Change

    def copy_name(self, item: Item) -> str:
        name = self.destination.file_name or item.name
        is_as_named = not self.destination.shard_size and (self.single or names.is_gpc(name))
        return name if is_as_named else names.stem(name) + names.SUFFIX

    def load(self, item: Item, span: Span, batch: BatchContext) -> Copy | Outcome:
        if not self.single:
            if item.is_kept:
                return self.keep(item, batch.read(span), self.earlier_copy(item, batch), batch)
            if not names.is_gpc(item.name):
                return self.other(item, span, batch)
            if gpc_files.is_sidecar(item):
                return Outcome(item.name, "skipped", bytes_in=span.size)
        copy = Copy.checked(batch.read(span))
        self.change.admit(copy, batch)
        return copy

    def process(self, loaded: Sequence[Copy], batch: BatchContext) -> Sequence[bytes | Error]:
        return [attempt(self.change.apply, copy.data, batch) for copy in loaded]

    def store(self, item: Item, loaded: Copy, result: bytes, batch: BatchContext) -> Outcome:
        source, copy, earlier = loaded.header, Copy.of(result), self.earlier_copy(item, batch)
        if earlier != result:
            self.require_replaceable(item, earlier, Stamp.of_copy(source), copy.header.exact)
            # As when the source and the destination are given the wrong way round.
            if not source.exact and (item.packed_original or _is_exact(earlier)):
                self.destination.require_overwrite(self.copy_name(item), "is exact, and its source is not")
        is_spoiled = source.transform == "palette" and source.exact and not copy.header.exact
        return self.put(item, result, earlier, batch)._replace(
            bytes_in=len(loaded.data),
            pixels=source.pixels,
            format=(source.metadata or {}).get(SOURCE, b"")[:20].decode("ascii", "replace"),
            fidelity=copy.fidelity,
            advice=_CUT_PALETTES if is_spoiled and not self.single else "",
        )


def _is_exact(data: bytes | None) -> bool:
    try:
        return data is not None and Copy.checked(data).header.exact
    except (FormatError, LimitError):
        return False
