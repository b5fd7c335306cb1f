"""A whole file, or a prefix of one, taken apart: header, sealed payload and metadata."""

from typing import NamedTuple

from .._errors import FormatError, TruncatedError
from . import checkpoints, metadata
from .header import Header, read_header


class Container(NamedTuple):
    header: Header
    header_size: int
    size: int
    """Of the whole file, as its header says."""
    sealed: memoryview
    """As much as there is of the payload with its CRCs, which whoever reads it must check."""
    tail: memoryview
    """As much as there is of the metadata block."""

    @property
    def complete(self) -> bool:
        """Whether every plane of every stream is here."""
        header = self.header
        return header.complete and self.header_size + len(self.sealed) + header.metadata_size == self.size

    def require_whole(self, advice: str) -> None:
        have = self.header_size + len(self.sealed) + len(self.tail)
        if have < self.size:
            raise TruncatedError(f"the stream is cut short: {have:,} of {self.size:,} bytes. {advice}")

    def metadata(self) -> dict[str, bytes] | None:
        """The metadata, checked, or None if it was cut off."""
        return metadata.unpack(self.tail) if len(self.tail) == self.header.metadata_size else None


def open_container(data: memoryview) -> Container:
    header, header_size = read_header(data)
    payload_end = header_size + checkpoints.sealed_size(header.payload_length)
    size = payload_end + header.metadata_size
    if len(data) > size:
        raise FormatError(
            f"the stream has {len(data) - size:,} extra bytes after its end: {len(data):,} bytes, "
            f"where its header says {size:,}"
        )
    return Container(header, header_size, size, data[header_size:payload_end], data[payload_end:])
