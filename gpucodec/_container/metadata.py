"""The metadata block that follows the payload: names and their bytes, then a CRC."""

from collections.abc import Mapping

from .._errors import FormatError, LimitError
from .._format import checkpoints, varint

MAX_BYTES = 1 << 26


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitError(f"the metadata takes {size:,} bytes, and the format's limit is {MAX_BYTES:,}")


def pack(metadata: Mapping[str, bytes]) -> bytes:
    """Entries are sorted, so that equal mappings give equal files."""
    if not metadata:
        return b""
    entries = sorted((name.encode(), value) for name, value in metadata.items())
    block = b"".join(varint.pack(len(field)) + field for entry in entries for field in entry)
    check_size(len(block) + checkpoints.CRC_BYTES)
    return checkpoints.with_crc(block)


def unpack(block: memoryview) -> dict[str, bytes]:
    metadata: dict[str, bytes] = {}
    if block:
        checkpoints.check_trailer("metadata", block)
        reader = varint.FieldReader(block[: -checkpoints.CRC_BYTES])
        try:
            while reader.left:
                name = reader.take(reader.varint()).decode()
                metadata[name] = reader.take(reader.varint())
        except (EOFError, UnicodeDecodeError):
            raise FormatError("the stream's metadata is not a list of names and values") from None
    return metadata
