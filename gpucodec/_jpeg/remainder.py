"""The remainder: all of a JPEG that its coefficients and the other metadata do not hold.

docs/format-jpeg-bytes.md describes its bytes.
"""

import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from .._errors import FormatError
from .._files import contents as names
from .._format import varint
from . import huffman
from .errors import NotRepackable
from .frame import Frame
from .layout import NATURAL
from .markers import DHT, DQT, MAX_SEGMENTS, SOS
from .metadata import EXIF_PREFIX, ICC_PREFIX, XMP_PREFIX

NAME = "source.jpeg"
"""Its name among a file's metadata."""
MAX_BYTES = 1 << 26
"""The most that it may inflate to."""

_COPIED = (names.ICC, names.EXIF, names.XMP, names.COMMENT, names.TRAILER)
_CRC = struct.Struct("<I")
_RAW_DEFLATE = -15


class Copy(NamedTuple):
    """Bytes of the JPEG that another entry of the metadata holds."""

    name: str
    offset: int
    size: int


class Remainder(NamedTuple):
    """A remainder as it is read."""

    crc: int
    """The CRC-32 of the whole JPEG."""
    notes: list[bytes]
    """Those of each scan, in all pictures."""
    skeleton: bytes
    """The JPEG without its scans' data, and with no codes in its derived Huffman tables."""


def pack(crc: int, notes: Sequence[bytes], skeleton: Iterable[bytes | Copy], frame: Frame) -> bytes:
    """The remainder's bytes. `frame` is that of the first picture."""
    fields = [varint.pack(len(notes)), *map(_sized, notes)]
    literal: list[bytes] = []
    for part in skeleton:
        if isinstance(part, Copy):
            fields += [_sized(b"".join(literal)), *map(varint.pack, (_COPIED.index(part.name), *part[1:]))]
            literal = []
        else:
            literal.append(part)
    fields.append(_sized(b"".join(literal)))
    plain = b"".join(fields)
    if len(plain) > MAX_BYTES:
        raise NotRepackable("too much data beside the picture")
    deflater = zlib.compressobj(9, wbits=_RAW_DEFLATE, zdict=_dictionary(frame))
    return _CRC.pack(crc) + deflater.compress(plain) + deflater.flush()


def unpack(metadata: Mapping[str, bytes], frame: Frame) -> Remainder:
    """Raises FormatError if the remainder is damaged, or if metadata that it refers to is missing."""
    packed = metadata[NAME]
    inflater = zlib.decompressobj(_RAW_DEFLATE, _dictionary(frame))
    try:
        reader = varint.FieldReader(inflater.decompress(packed[_CRC.size :], MAX_BYTES))
        count = reader.varint()
        if not inflater.eof or count > MAX_SEGMENTS:
            raise EOFError
        notes = [reader.take(reader.varint()) for _ in range(count)]
        return Remainder(_CRC.unpack_from(packed)[0], notes, _read_skeleton(reader, metadata))
    except (zlib.error, EOFError, IndexError):
        raise FormatError(f"the file's {NAME!r} metadata is damaged") from None


def _read_skeleton(reader: varint.FieldReader, metadata: Mapping[str, bytes]) -> bytes:
    parts = [reader.take(reader.varint())]
    # No byte is copied twice, so the skeleton cannot grow beyond what the file holds.
    uncopied = {name: len(metadata.get(name, b"")) for name in _COPIED}
    while reader.left:
        name, offset, size = _COPIED[reader.varint()], reader.varint(), reader.varint()
        uncopied[name] -= size
        if uncopied[name] < 0 or not size:
            raise FormatError(
                f"the JPEG cannot be restored: the file's {name!r} metadata was removed or changed"
            )
        parts += [metadata[name][offset : offset + size], reader.take(reader.varint())]
    return b"".join(parts)


def _sized(field: bytes) -> bytes:
    return varint.pack(len(field)) + field


def _segment(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def _table_segments(tables: Mapping[int, bytes]) -> bytes:
    return b"".join(
        _segment(DHT, bytes([slot // 4 << 4 | slot % 4]) + codes) for slot, codes in tables.items()
    )


_USUAL_SCAN = _segment(SOS, bytes.fromhex("03 0100 0211 0311 003f00")) + b"\xff\xd9"
_USUAL_BYTES = b"".join(
    [
        XMP_PREFIX,
        bytes.fromhex("ffee000e 41646f6265 0064 0000 0000 01 ffe1"),
        EXIF_PREFIX,
        b"\xff\xe2" + ICC_PREFIX + b"\1\1",
        bytes.fromhex("03 012200 021101 031101"),
        _table_segments(huffman.STANDARD_TABLES) + _USUAL_SCAN,
        bytes.fromhex("03 011100 021101 031101"),
        _table_segments(dict.fromkeys(huffman.STANDARD_TABLES, huffman.DERIVED)) + _USUAL_SCAN,
        bytes.fromhex("ffd8 ffe00010 4a46494600 0101 01 0048 0048 0000"),
        bytes.fromhex("ffd8 ffe00010 4a46494600 0101 00 0001 0001 0000"),
    ]
)


def _dictionary(frame: Frame) -> bytes:
    """Deflate's preset dictionary: the bytes that most JPEGs have, and what the first page's header tells."""
    quantisers = dict.fromkeys(component.steps for component in frame.components)
    segments = (
        _segment(DQT, bytes([n, *[steps[k] & 0xFF for k in NATURAL]])) for n, steps in enumerate(quantisers)
    )
    return b"".join(
        [_USUAL_BYTES, *segments, b"\xff\xc0\x00\x11\x08", struct.pack(">HH", frame.height, frame.width)]
    )
