"""What one worker has to hand for one batch: reading, the limits, and options for the codec."""

import io
from contextlib import suppress
from typing import Any

from ... import _files
from ..._errors import Error, LimitError
from ..._files import kinds
from ..._files.contents import ImageContents
from ..storage import Span
from .workers import LARGE, Workers

_ONE_READ = 1 << 20


class _AdmittedError(Error):
    """Ends the reading of a file whose size was all that was wanted."""


class BatchContext:
    def __init__(self, workers: Workers, max_samples: int, alone: bool) -> None:
        self.workers = workers
        self.weight = 0
        """The bytes of samples that are loaded and not yet stored."""
        self.spooled: dict[str, list[bytes]] = {}
        """Outputs as tar members, by their source's name."""
        self._max_samples = max_samples
        self._alone = alone
        self._reserved = 0

    @property
    def codec(self) -> dict[str, Any]:
        """Options for the codec. Files are spread over the cores, unless there is just one or it is large."""
        threads = self.workers.threads if self._alone or self._reserved else 1
        return {"backend": self.workers.backend, "threads": threads}

    @property
    def decoder(self) -> dict[str, Any]:
        return {**self.codec, "max_samples": self._max_samples}

    def admit(self, samples: int, size: int) -> None:
        self._check(samples)
        self.weight += size
        if size > LARGE and not self._reserved:
            self.workers.reserve(size)
            self._reserved = size

    def _check(self, samples: int) -> None:
        if samples > self._max_samples:
            raise LimitError(
                f"it has {samples:,} samples, over the limit of {self._max_samples:,}; "
                f"pass --max-samples {samples} to lift it"
            )

    def release(self) -> None:
        if self._reserved:
            self.workers.release(self._reserved)
        self.weight = self._reserved = 0

    def read(self, span: Span) -> bytes:
        with self.workers.waiting():
            return span.read()

    def read_source(self, name: str, span: Span) -> tuple[str | None, bytes]:
        """A source's format and bytes. Of a file that is no image, or is too large, little is read."""

        def check_only(samples: int, size: int) -> None:
            self._check(samples)
            raise _AdmittedError

        with self.workers.waiting():
            data = span.read(None if span.size <= _ONE_READ else kinds.HEAD_SIZE)
            kind = kinds.identify(data[: kinds.HEAD_SIZE], name)
            if kind and span.size > LARGE:
                with span.place.open() as file, suppress(_AdmittedError):
                    _files.read(file, kind, check_only)
            return kind, span.read() if kind and span.size > _ONE_READ else data

    def picture(self, kind: str, data: bytes) -> ImageContents:
        return _files.read(io.BytesIO(data), kind, self.admit)
