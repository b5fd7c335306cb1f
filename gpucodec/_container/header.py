"""The file's header."""

from functools import lru_cache
from typing import NamedTuple

from .._errors import FormatError, LimitError, TruncatedError, UnsupportedError
from .._format import checkpoints, varint
from .._format.page import MAX_PRODUCT
from .._pages import read_page
from .._pages.base import CodedPage
from . import metadata

MAGIC = b"\x89GPC"
VERSIONS = (1, 2)
"""A file has the lowest version that its pages allow, so that older releases read all that they can."""
MAX_BYTES = 1 << 22
_STARTS = {version: MAGIC + bytes([version]) for version in VERSIONS}
_START_SIZE = len(MAGIC) + 1
_CONTEXT, _COMPLETE, _METADATA = 1, 2, 4
_CACHED_BYTES = 256

_FOREIGN = {
    b"\x89PNG": "a PNG file",
    b"\xff\xd8\xff": "a JPEG file",
    b"II*\0": "a TIFF file",
    b"MM\0*": "a TIFF file",
    b"GIF8": "a GIF file",
    b"\x93NUMPY": "a NumPy file",
}


class Header(NamedTuple):
    """What a file says about itself before its payload."""

    pages: tuple[CodedPage, ...]
    entropy: str
    complete: bool
    """Whether the payload holds every plane of every substream."""
    payload_length: int
    """The payload's bytes, without its CRCs."""
    metadata_size: int

    def pack(self) -> bytes:
        pages, entropy, complete, payload_length, metadata_size = self
        flags = _CONTEXT * (entropy == "context") | _COMPLETE * complete | _METADATA * (metadata_size > 0)
        body = b"%c%b%b%b" % (
            flags,
            varint.pack(payload_length),
            varint.pack(metadata_size) if metadata_size else b"",
            pages[0].packed if len(pages) == 1 else b"".join([page.packed for page in pages]),
        )
        _check_size(len(body))
        return checkpoints.with_crc(_STARTS[self.version] + varint.pack(len(body)) + body)

    @property
    def version(self) -> int:
        return max([page.version for page in self.pages])

    @property
    def pixels(self) -> int:
        return sum(page.pixels for page in self.pages)

    @property
    def exact(self) -> bool:
        return self.complete and all(page.coding.bound == 0 for page in self.pages)

    @property
    def smallest_size(self) -> int:
        """The size of a file with this header and metadata, and no payload."""
        return len(self._replace(payload_length=0).pack()) + self.metadata_size

    def longest_payload(self, size: int) -> int:
        """The longest payload with which the file takes at most `size` bytes, no fewer than the smallest."""
        spare = size - self.smallest_size
        length = checkpoints.longest_payload(spare)
        while len(self._replace(payload_length=length).pack()) + self.metadata_size > (
            size - checkpoints.sealed_size(length)
        ):
            length -= 1
        return length


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitError(f"the header takes {size:,} bytes, and the format's limit is {MAX_BYTES:,}")


def _read_pages(data: bytes) -> tuple[CodedPage, ...]:
    reader = varint.FieldReader(data)
    pages = [read_page(reader)]
    while reader.left:
        pages.append(read_page(reader))
    if sum(page.samples for page in pages) > MAX_PRODUCT:
        raise LimitError("the stream's pages together are beyond the format's limit of 2**56 samples")
    return tuple(pages)


_cached_pages = lru_cache(maxsize=128)(_read_pages)
_cached_long_pages = lru_cache(maxsize=2)(_read_pages)


def _refuse_start(start: bytes) -> FormatError:
    if not start:
        return TruncatedError("the stream is empty: 0 bytes")
    if any(known.startswith(start) for known in _STARTS.values()):
        return TruncatedError(f"the stream is cut short inside its header, after {len(start)} bytes")
    if start.startswith(MAGIC):
        return UnsupportedError(
            f"the stream has format version {start[len(MAGIC)]}, and this release reads up to "
            f"version {VERSIONS[-1]}. "
            "Upgrade gpucodec, or check that the file is undamaged."
        )
    kind = next(
        (f" It looks like {name}." for magic, name in _FOREIGN.items() if start.startswith(magic)), ""
    )
    return FormatError(f"not a .gpc stream: it starts with {start[:4]!r}, not the magic {MAGIC!r}.{kind}")


def read_header(data: memoryview) -> tuple[Header, int]:
    """The header at the start of `data`, checked, and its size."""
    if data[:_START_SIZE] not in _STARTS.values():
        raise _refuse_start(bytes(data[:8]))
    reader = varint.FieldReader(data, _START_SIZE)
    try:
        body_size = reader.varint()
    except EOFError:
        raise TruncatedError(f"the stream is cut short inside its header, after {len(data)} bytes") from None
    _check_size(body_size)
    size = reader.position + body_size + checkpoints.CRC_BYTES
    if size > len(data):
        raise TruncatedError(f"the stream is cut short inside its header: {len(data):,} of {size:,} bytes")
    checkpoints.check_trailer("header", data[:size])

    reader.data = data[: size - checkpoints.CRC_BYTES]
    try:
        flags = reader.byte()
        if flags > _CONTEXT | _COMPLETE | _METADATA:
            raise UnsupportedError(
                f"the stream uses feature flag {flags.bit_length() - 1}, which is unknown here. "
                "Upgrade gpucodec."
            )
        payload_length = reader.varint()
        metadata_size = reader.varint() if flags & _METADATA else 0
        pages = (_cached_pages if body_size < _CACHED_BYTES else _cached_long_pages)(
            bytes(reader.data[reader.position :])
        )
    except EOFError:
        raise FormatError("the stream's header is invalid: it ends inside a field") from None
    metadata.check_size(metadata_size)
    if flags & _METADATA and metadata_size <= checkpoints.CRC_BYTES:
        raise FormatError(f"the stream's header is invalid: {metadata_size} bytes of metadata")
    entropy = "context" if flags & _CONTEXT else "raw"
    header = Header(pages, entropy, bool(flags & _COMPLETE), payload_length, metadata_size)
    if header.version != (version := data[len(MAGIC)]):
        raise FormatError(
            f"the stream's header is invalid: it has format version {version}, "
            f"with pages of version {header.version}"
        )
    return header, size
