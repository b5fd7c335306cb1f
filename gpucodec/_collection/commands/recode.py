"""Streams to streams: truncating and transcoding."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._api.batch import attempt
from ..._api.info import StreamInfo, info
from ..._api.transcode import transcode
from ..._api.truncate import truncate
from ..._errors import Error
from .. import names
from ..outcomes import Outcome, Status
from ..running.batch import BatchContext
from ..running.operation import GpcWriter
from ..storage import Span
from ..storage.walk import Item
from . import gpc_files
from .gpc_files import Stamp


@dataclass(frozen=True, kw_only=True)
class Recode(GpcWriter[tuple[bytes, StreamInfo], bytes]):
    options: Mapping[str, Any]
    """For `transcode` if they name an entropy mode, and otherwise for `truncate`."""

    def output_name(self, item: Item) -> str:
        name = self.destination.file_name or item.name
        return names.stem(name) + names.SUFFIX if self.destination.sharded else name

    def load(self, item: Item, span: Span, batch: BatchContext) -> tuple[bytes, StreamInfo] | Outcome:
        if not self.single and not names.is_gpc(item.name):
            return self.other(item, span, batch)
        data = batch.read(span)
        stream = gpc_files.checked(data)
        batch.admit(*(gpc_files.sample_counts(stream) if "entropy" in self.options else (0, len(data))))
        return data, stream

    def process(
        self, loaded: Sequence[tuple[bytes, StreamInfo]], batch: BatchContext
    ) -> Sequence[bytes | Error]:
        change: Callable[..., bytes] = truncate
        if "entropy" in self.options:
            change = partial(transcode, max_samples=self.max_samples, threads=batch.codec["threads"])
        return [attempt(change, data, **self.options) for data, _ in loaded]

    def store(
        self, item: Item, loaded: tuple[bytes, StreamInfo], result: bytes, batch: BatchContext
    ) -> Outcome:
        data, source = loaded
        present = self.present(item, batch)
        status: Status = "written" if present is None else "unchanged" if present == result else "replaced"
        if present is not None and status == "replaced":
            stream = self.replaceable(item, present, Stamp.of_stream(source), info(result).exact)
            # As when the source and the destination are given the wrong way round.
            if stream and stream.exact and not source.exact:
                self.destination.require_overwrite(self.output_name(item), "is exact, and its source is not")
        return self.put(item, result, status, batch, bytes_in=len(data), pixels=info(result).pixels)
