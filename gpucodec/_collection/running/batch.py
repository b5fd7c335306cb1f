"""What one worker needs for one batch of files: reading, the limits, and its share of the machine."""

import io
from contextlib import suppress

from ... import _files
from ..._errors import Error, LimitError
from ..._files import kinds
from ..._files.contents import ImageContents
from .. import names
from ..storage import Span
from .workers import LARGE, Workers

_SMALL_FILE = 1 << 20
"""A file up to this size is read whole to see whether it is an image."""
_HUGE_FILE = 256 << 20
"""An image file over this size is not read until its header shows that it is within the limit."""


class _AdmittedError(Error):
    """Ends the reading of a file whose size was all that was wanted."""


class BatchContext:
    """Reads a batch's files, and keeps count of the memory that their samples take."""

    def __init__(self, workers: Workers, max_samples: int, alone: bool) -> None:
        """`alone` says that the job has just one file, which may then have all the threads."""
        self.workers = workers
        self.max_samples = max_samples
        self.loaded_bytes = 0
        """The bytes of samples that are loaded and not yet stored."""
        self.spooled: dict[str, list[bytes]] = {}
        """Outputs as tar members, by their source's name."""
        self._alone = alone
        self._reserved = 0

    @property
    def backend(self) -> str:
        return self.workers.backend

    @property
    def threads(self) -> int:
        """The threads for the codec. Files are spread over the cores, unless one is alone or large."""
        return self.workers.threads if self._alone or self._reserved else 1

    def admit(self, samples: int, size: int) -> None:
        """Refuse an image that is over the limit, and wait until there is memory for a large one."""
        self._check(samples)
        self.loaded_bytes += size
        if size > LARGE and not self._reserved:
            self.workers.reserve(size)
            self._reserved = size

    def _check(self, samples: int) -> None:
        if samples > self.max_samples:
            raise LimitError(
                f"it has {samples:,} samples, over the limit of {self.max_samples:,}; "
                f"pass --max-samples {samples} to lift it"
            )

    def release(self) -> None:
        """All that was admitted has been stored."""
        if self._reserved:
            self.workers.release(self._reserved)
        self.loaded_bytes = self._reserved = 0

    def read(self, span: Span) -> bytes:
        with self.workers.waiting():
            return span.read()

    def read_source(self, name: str, span: Span) -> tuple[str | None, bytes]:
        """A source's format and bytes. Of a large file that is no image, only the start is read."""

        def check_only(samples: int, size: int) -> None:
            self._check(samples)
            raise _AdmittedError

        with self.workers.waiting():
            at_once = span.size <= (_HUGE_FILE if names.is_image(name) else _SMALL_FILE)
            data = span.read(None if at_once else kinds.HEAD_SIZE)
            kind = kinds.identify(data[: kinds.HEAD_SIZE], name)
            if kind and span.size > _HUGE_FILE:
                with span.place.open() as file, suppress(_AdmittedError):
                    _files.read(file, kind, check_only)
            return kind, span.read() if kind and not at_once else data

    def read_image(self, kind: str, data: bytes) -> ImageContents:
        return _files.read(io.BytesIO(data), kind, self.admit)
