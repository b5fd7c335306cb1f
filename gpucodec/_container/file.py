"""An opened .gpc file, whether its bytes are in memory or are fetched as they are needed."""

from collections.abc import Callable
from itertools import accumulate
from typing import Self, TypeAlias

from .._errors import FormatError, TruncatedError
from .._format import checkpoints
from . import metadata as metadata_block
from .header import read_header

Read: TypeAlias = Callable[[int, int], bytes | memoryview]
"""Gives a file's bytes from a start to a stop, or to its end if that comes first."""

_FIRST_READ = 64
"""More than the header of most files of one page."""
_EVERYTHING = 1 << 62


class GpcFile:
    """A file whose header has been read and checked. The file may be cut short after that."""

    def __init__(self, read: Read, at_least: int = 0) -> None:
        """`at_least` is how much the caller will want anyway, which then takes no second read."""
        self._read = read
        stop = at_least or _FIRST_READ
        self.prefix = memoryview(read(0, stop))
        """The bytes that have been read so far."""
        self._ended = len(self.prefix) < stop
        while True:
            try:
                self.header, self.header_size = read_header(self.prefix)
                break
            except TruncatedError:
                if self._ended:
                    raise
                self._extend(max(4 * len(self.prefix), _FIRST_READ))
        self.payload_length, self.entropy = self.header.payload_length, self.header.entropy
        self._payload_end = self.header_size + checkpoints.sealed_size(self.payload_length)
        self.size = self._payload_end + self.header.metadata_size
        """The size of the whole file, as its header says."""
        *starts, self.substreams = accumulate([page.substreams for page in self.header.pages], initial=0)
        self.first_substreams = starts
        """The number of each page's first substream."""
        self._refuse_extra(len(self.prefix))

    @classmethod
    def in_memory(cls, data: bytes | memoryview) -> Self:
        view = memoryview(data)
        return cls(lambda start, stop: view[start:stop], _EVERYTHING)

    def _extend(self, stop: int) -> None:
        if not self._ended and stop > len(self.prefix):
            self.prefix = memoryview(b"".join([self.prefix, self._read(len(self.prefix), stop)]))
            self._ended = len(self.prefix) < stop

    def _refuse_extra(self, length: int) -> None:
        if length > self.size:
            raise FormatError(
                f"the stream has {length - self.size:,} extra bytes after its end: {length:,} bytes, "
                f"where its header says {self.size:,}"
            )

    def read_prefix(self, stop: int) -> memoryview:
        """The first `stop` bytes, or as many as there are."""
        self._extend(min(stop, self.size))
        return self.prefix[:stop]

    def require_size(self, length: int, advice: str) -> None:
        """Raises unless `length`, which is what is stored, is the whole file."""
        self._refuse_extra(length)
        if length < self.size:
            raise TruncatedError(f"the stream is cut short: {length:,} of {self.size:,} bytes. {advice}")

    @property
    def sealed(self) -> memoryview:
        """As much as there is of the payload with its CRCs, which whoever reads it must check."""
        return self.read_prefix(self._payload_end)[self.header_size :]

    @property
    def tail(self) -> memoryview:
        """As much as there is of the metadata block. Reading it does not read the payload."""
        if self._ended or len(self.prefix) == self.size or not self.header.metadata_size:
            return self.prefix[self._payload_end :]
        return memoryview(self._read(self._payload_end, self.size))

    @property
    def complete(self) -> bool:
        """Whether every plane of every substream is here."""
        return self.header.complete and self.header_size + len(self.sealed) == self._payload_end

    def metadata(self) -> dict[str, bytes] | None:
        """The metadata, checked, or None if it was cut off."""
        tail = self.tail
        return metadata_block.unpack(tail) if len(tail) == self.header.metadata_size else None

    def check_whole(self, advice: str) -> None:
        """Raises unless the file has its full length and sound metadata. `advice` ends the message."""
        self.require_size(len(self.read_prefix(self.size)), advice)
        self.metadata()

    def checked_payload(self, advice: str) -> bytes:
        """The payload without its CRCs, once the whole file has been checked."""
        self.check_whole(advice)
        return checkpoints.unseal(self.sealed, self.payload_length)
