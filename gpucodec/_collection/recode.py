"""Streams to streams: truncating and transcoding."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._api.batch import attempt
from .._api.info import StreamInfo, info
from .._api.transcode import transcode
from .._api.truncate import truncate
from .._errors import Error
from . import names, streams
from .desk import Desk
from .outcomes import Outcome, Status
from .storage import Span
from .streams import Stamp
from .task import StreamTask
from .walk import Item


@dataclass(frozen=True, kw_only=True)
class Recode(StreamTask[tuple[bytes, StreamInfo], bytes]):
    options: Mapping[str, Any]
    """For `transcode` if they name an entropy mode, and otherwise for `truncate`."""

    def output_name(self, item: Item) -> str:
        name = self.destination.file_name or item.name
        return names.stem(name) + names.SUFFIX if self.destination.sharded else name

    def load(self, item: Item, span: Span, desk: Desk) -> tuple[bytes, StreamInfo] | Outcome:
        if not self.single and not names.is_stream(item.name):
            return self.other(item, span, desk)
        data = desk.read(span)
        stream = streams.checked(data)
        desk.admit(*(streams.sample_counts(stream) if "entropy" in self.options else (0, len(data))))
        return data, stream

    def process(self, loaded: Sequence[tuple[bytes, StreamInfo]], desk: Desk) -> Sequence[bytes | Error]:
        change: Callable[..., bytes] = truncate
        if "entropy" in self.options:
            change = partial(transcode, max_samples=self.max_samples, threads=desk.codec["threads"])
        return [attempt(change, data, **self.options) for data, _ in loaded]

    def store(self, item: Item, loaded: tuple[bytes, StreamInfo], result: bytes, desk: Desk) -> Outcome:
        data, source = loaded
        present = self.present(item, desk)
        status: Status = "written" if present is None else "unchanged" if present == result else "replaced"
        if present is not None and status == "replaced":
            stream = self.replaceable(item, present, Stamp.of_stream(source), info(result).exact)
            # As when the source and the destination are given the wrong way round.
            if stream and stream.exact and not source.exact:
                self.destination.require_overwrite(self.output_name(item), "is exact, and its source is not")
        return self.put(item, result, status, desk, bytes_in=len(data), pixels=info(result).pixels)
