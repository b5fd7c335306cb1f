"""Streams that no encoder wrote, but whose CRCs are right."""

from gpucodec._format import checkpoints, varint
from gpucodec._format.container import open_container
from gpucodec._format.header import MAGIC, VERSION


def with_payload(data, change):
    """`data` with its payload replaced by change(payload)."""
    container = open_container(memoryview(data))
    payload = bytes(change(checkpoints.unseal(container.sealed, container.header.payload_length)))
    header = container.header._replace(payload_length=len(payload))
    return b"".join([header.pack(), *checkpoints.seal(payload), container.tail])


def header_of(body):
    """A header around these flags, lengths and pages."""
    return checkpoints.with_crc(MAGIC + bytes([VERSION]) + varint.pack(len(body)) + body)


def flat_image(shape, flags=2, dtype=1, axis=0, look=0, coding=0x50):
    """A whole file with no payload."""
    sides = b"".join(map(varint.pack, shape))
    return header_of(bytes([flags, 0, dtype, len(shape)]) + sides + bytes([axis, look, coding]))
