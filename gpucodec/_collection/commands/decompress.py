"""`decompress`: .gpc files to image files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from ... import _files
from ..._api.options import parse_decode
from ..._errors import ArgumentError, Error, TruncatedError
from ..._files import kinds
from ..._files.contents import SOURCE, ImageContents, ImageError
from .. import gpc_files, names
from ..gpc_files import Copy, Portion, Stamp
from ..outcomes import Outcome, Summary
from ..running.batch import BatchContext
from ..running.job import Job, Settings
from ..running.writers import Writer
from ..shards.catalogue import Catalogue
from ..storage import Location, Span, place_of
from ..storage.walk import Item
from .output import Output

_NEW_SUFFIXES = {"png": ".png", "tiff": ".tif", "npy": ".npy", "jpeg": ".jpg"}
_FORMATS = {suffix: kind for kind in _NEW_SUFFIXES for suffix in kinds.SUFFIXES[kind]}

_HAS_ORIGINALS = "JPEGs are restored as pixels. --originals gives the JPEG files back, byte for byte"
_REDUCED_ARRAYS = ".npy arrays are reduced too. Restore any that hold labels apart, without --reduce"
_KEPT_WHOLE = (
    "images that the collection holds as they were are copied whole, whatever the budget or --reduce"
)


def decompress(
    source: Location, output: Output, portion: Portion, originals: bool, settings: Settings
) -> Summary:
    parse_decode(**portion._asdict())
    if originals and portion.is_limited:
        raise ArgumentError(
            "--originals gives whole files back, so it takes no --bpp, --max-bytes or --reduce"
        )
    catalogue = Catalogue(place_of(source), [output.place, *settings.own_files])
    suffixes = [suffix for suffix, kind in _FORMATS.items() if originals or kind != "jpeg"]
    in_words = ".png, .tif or .npy" + (" or .jpg" if originals else " (or .jpg, with --originals)")
    operation = Decompress(
        portion=portion,
        originals=originals,
        destination=output.for_images(catalogue.place, catalogue.is_file, suffixes, in_words),
        copy_others=output.copy_others,
        single=catalogue.is_file,
        max_samples=settings.sample_limit,
    )
    with Job(settings) as job:
        job.run(operation, catalogue.items(), catalogue.items())
    return job.summary


@dataclass(frozen=True, kw_only=True)
class Decompress(Writer[Copy, ImageContents]):
    """Decodes each .gpc file, and writes it in its source's format or in the plainest one that holds it."""

    portion: Portion
    originals: bool

    @property
    def _named_format(self) -> str | None:
        """The format of the one output file, if the caller named it."""
        return _format_of(self.destination.file_name or "")

    def load(self, item: Item, span: Span, batch: BatchContext) -> Copy | Outcome:
        if not self.single and not names.is_gpc(item.name):
            return self._not_gpc(item, span, batch)
        if not self.single and gpc_files.is_sidecar(item):
            return Outcome(item.name, "skipped", bytes_in=span.size)
        copy = Copy.of(batch.read(span))
        if len(copy.data) < copy.header.size and not self.portion.partial:
            raise TruncatedError(
                f"it is cut short: {len(copy.data):,} of {copy.header.size:,} bytes; "
                "pass --partial to decode what is there"
            )
        copy.admit_to(batch)
        if self.originals and copy.holds_jpeg and self._named_format in (None, "jpeg"):
            return self._write(item, copy, copy.jpeg(batch), "jpeg", batch)
        if self._named_format == "jpeg":
            raise ImageError("it does not hold a JPEG file's bytes; restore it as .png or .tif")
        return copy

    def _not_gpc(self, item: Item, span: Span, batch: BatchContext) -> Outcome:
        if item.name + names.SUFFIX in item.rivals:
            return Outcome(item.name, "skipped", "the .gpc file beside it is restored in its place")
        if not names.is_image(item.name):
            return self.other(item, span, batch)
        return self.copy(item, span, batch)._replace(advice=_KEPT_WHOLE if self.portion.is_limited else "")

    def process(self, loaded: Sequence[Copy], batch: BatchContext) -> Sequence[ImageContents | Error]:
        return gpc_files.decode_all(loaded, batch, self.portion)

    def store(self, item: Item, loaded: Copy, result: ImageContents, batch: BatchContext) -> Outcome:
        kind = self._named_format or _files.format_for(result)
        outcome = self._write(item, loaded, _files.write(result, kind), kind, batch)
        if self.originals and result.metadata.get(SOURCE) == b"jpeg" and not loaded.holds_jpeg:
            return outcome._replace(
                message="its copy does not hold the JPEG's bytes, so its pixels are written"
            )
        if loaded.holds_jpeg and not self.originals and self.portion.is_all_of(loaded):
            return outcome._replace(advice=_HAS_ORIGINALS)
        if self.portion.reduce and not self.single and kind == "npy":
            return outcome._replace(advice=_REDUCED_ARRAYS)
        return outcome

    def _write(self, item: Item, copy: Copy, data: bytes, kind: str, batch: BatchContext) -> Outcome:
        name = self.destination.file_name or _restored_name(item, copy.header.metadata or {}, kind)
        with batch.workers.waiting():
            status = self.destination.copy(item, name, data)
        sizes = len(copy.data), len(data), copy.header.pixels
        return Outcome(item.name, status, "", name, *sizes, kind, batch.backend)


def _format_of(name: str) -> str | None:
    return _FORMATS.get(kinds.suffix_of(name))


def _restored_name(item: Item, metadata: Mapping[str, bytes], kind: str) -> str:
    """The source's name if it suits the format. Otherwise a longer one that no other file will take."""
    name = names.stem(item.name)
    if gpc_files.NAME in metadata:
        full = name.removesuffix(names.base(name)) + names.base(os.fsdecode(metadata[gpc_files.NAME]))
        name = full if names.extended(full) == item.name else name
    if not names.is_safe(name):
        return name  # for the destination to refuse
    own_name = metadata.get(gpc_files.STAMP, b"")[8:12] == Stamp.of_source(name, b"").name
    as_it_was = own_name and metadata.get(SOURCE) == kind.encode()
    if name != item.name and (as_it_was or _format_of(name) == kind):
        return name
    taken = {names.stem(rival).lower() for rival in item.rivals}
    for number in count(1):
        start = name if number == 1 else f"{name}.{number}"
        if f"{start}{_NEW_SUFFIXES[kind]}".lower() not in taken and (
            number == 1 or start.lower() not in taken
        ):
            break
    return names.extended(start, _NEW_SUFFIXES[kind])
