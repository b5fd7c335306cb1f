"""A stored stream's header and metadata, read without the payload between them."""

from collections.abc import Callable
from typing import NamedTuple

from .._errors import TruncatedError
from .._format import metadata as metadata_block
from .._format.container import open_container
from .._format.header import Header

Read = Callable[[int, int], bytes]
"""Gives a file's bytes from a start to a stop, or to its end if that comes first."""

_PROBE = 64
"""More than the header of most files of one page."""


class Outline(NamedTuple):
    header: Header
    header_size: int
    size: int
    """Of the whole stream, as its header says."""
    prefix: bytes
    """What was read: the header, and perhaps more."""

    def metadata(self, read: Read) -> dict[str, bytes]:
        start, length = self.size - self.header.metadata_size, self.header.metadata_size
        whole = len(self.prefix) == self.size
        tail = self.prefix[start:] if whole or not length else read(start, self.size)
        if len(tail) < length:
            raise TruncatedError(f"the stream is cut short: it should have {self.size:,} bytes")
        return metadata_block.unpack(memoryview(tail))


def read_outline(read: Read, at_least: int = 0) -> Outline:
    """`at_least` is what the caller will want anyway, which then takes no second read."""
    stop = at_least or _PROBE
    prefix = read(0, stop)
    while True:
        try:
            container = open_container(memoryview(prefix))
        except TruncatedError:
            if len(prefix) < stop:
                raise
            stop *= 4
            prefix += read(len(prefix), stop)
        else:
            return Outline(container.header, container.header_size, container.size, prefix)
