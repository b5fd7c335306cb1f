"""Streams to image files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

from ... import _files
from ..._api.info import StreamInfo, info
from ..._errors import Error, TruncatedError
from ..._files import kinds
from ..._files.contents import SOURCE, ImageContents
from .. import names
from ..outcomes import Outcome, Status
from ..running.batch import BatchContext
from ..running.operation import Writer
from ..storage import Span
from ..storage.walk import Item
from . import gpc_files
from .gpc_files import Stamp

_SUFFIXES = {"png": ".png", "tiff": ".tif", "npy": ".npy"}


def format_of(name: str) -> str | None:
    """The format that a file of this name can be written in."""
    return next((kind for kind in _files.WRITABLE if kinds.suffix_of(name) in kinds.SUFFIXES[kind]), None)


@dataclass(frozen=True, kw_only=True)
class Decompress(Writer[tuple[bytes, StreamInfo], ImageContents]):
    options: Mapping[str, Any]

    def advice(self, outcome: Outcome) -> str | None:
        if self.options.get("reduce") and not self.single and outcome.format == "npy":
            return ".npy arrays are reduced too. Restore any that hold labels apart, without --reduce"
        return None

    def load(self, item: Item, span: Span, batch: BatchContext) -> tuple[bytes, StreamInfo] | Outcome:
        if not self.single and not names.is_gpc(item.name):
            if item.name + names.SUFFIX in item.rivals:
                return Outcome(item.name, "skipped", "the .gpc file beside it is restored under this name")
            return self.other(item, span, batch)
        data = batch.read(span)
        stream = info(data)
        if len(data) < stream.size and not self.options.get("partial"):
            raise TruncatedError(
                f"it is cut short: {len(data):,} of {stream.size:,} bytes; "
                "pass --partial to decode what is there"
            )
        batch.admit(*gpc_files.sample_counts(stream))
        return data, stream

    def process(
        self, loaded: Sequence[tuple[bytes, StreamInfo]], batch: BatchContext
    ) -> Sequence[ImageContents | Error]:
        return gpc_files.decode_pictures(loaded, **self.options, **batch.decoder)

    def store(
        self, item: Item, loaded: tuple[bytes, StreamInfo], result: ImageContents, batch: BatchContext
    ) -> Outcome:
        destination = self.destination
        kind = format_of(destination.file_name or "") or _files.format_for(result)
        name = destination.file_name or _restored_name(item, result, kind)
        data = _files.write(result, kind)
        status: Status = "written"
        with batch.workers.waiting():
            if present := destination.present(item, name):
                status = "unchanged" if present.size == len(data) and present.read() == data else "replaced"
            if status == "replaced":
                destination.require_overwrite(name, "exists and is different")
            if status != "unchanged":
                destination.write(name, [data], replace=status == "replaced")
        sizes = len(loaded[0]), len(data), loaded[1].pixels
        return Outcome(item.name, status, "", name, *sizes, kind, batch.workers.backend)


def _restored_name(item: Item, picture: ImageContents, kind: str) -> str:
    """The source's name if it suits the format. Otherwise a longer one that no other file will take."""
    name = names.stem(item.name)
    if gpc_files.NAME in picture.metadata:
        full = name.removesuffix(names.base(name)) + names.base(os.fsdecode(picture.metadata[gpc_files.NAME]))
        name = full if names.extended(full) == item.name else name
    if not names.is_safe(name):
        return name  # for the destination to refuse
    own_name = picture.metadata.get(gpc_files.STAMP, b"")[8:12] == Stamp.of_source(name, b"").name
    as_it_was = own_name and picture.metadata.get(SOURCE) == kind.encode()
    if name != item.name and (as_it_was or format_of(name) == kind):
        return name
    taken = {names.stem(rival).lower() for rival in item.rivals}
    for number in count(1):
        start = name if number == 1 else f"{name}.{number}"
        if f"{start}{_SUFFIXES[kind]}".lower() not in taken and (number == 1 or start.lower() not in taken):
            break
    return names.extended(start, _SUFFIXES[kind])
