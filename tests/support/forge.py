"""Files that no encoder wrote, but whose CRCs are right."""

from types import SimpleNamespace

from gpucodec._container.file import GpcFile
from gpucodec._container.header import MAGIC
from gpucodec._format import checkpoints, varint


def with_payload(data, change):
    """`data` with its payload replaced by change(payload)."""
    file = GpcFile.in_memory(data)
    payload = bytes(change(file.checked_payload("")))
    header = file.header._replace(payload_length=len(payload))
    return b"".join([header.pack(), *checkpoints.seal(payload), file.tail])


def header_of(body, version=1):
    """A header around these flags, lengths and pages."""
    return checkpoints.with_crc(MAGIC + bytes([version]) + varint.pack(len(body)) + body)


def flat_image(shape, flags=2, dtype=1, axis=0, look=0, coding=0x50):
    """A whole file with no payload."""
    sides = b"".join(map(varint.pack, shape))
    return header_of(bytes([flags, 0, dtype, len(shape)]) + sides + bytes([axis, look, coding]))


def stored_payload(sealed, payload_length, substreams, entropy):
    """What a coder reads of a file, for a payload that has no header."""
    return SimpleNamespace(
        sealed=sealed, payload_length=payload_length, substreams=substreams, entropy=entropy
    )
