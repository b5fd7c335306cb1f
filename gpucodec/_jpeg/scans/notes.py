"""Notes: the choices of a scan's writer that its coefficients do not tell. Most scans have none."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from ..._errors import FormatError
from ..._format import varint
from ..errors import DamagedJpeg


class Kind(IntEnum):
    """The kinds of note, in the order in which the writer needs them for one block."""

    LONGEST_RUN = 0
    """No end-of-band run of the scan is longer than this."""
    NEW_RUN = 1
    """The block starts an end-of-band run, although it could have joined the one before."""
    FILLER_DC = 2
    """A filler block's DC difference, with its sign in the lowest bit."""
    FILLER_AC = 3
    """The number of bits in a filler block's AC codes, which are attached."""
    ZERO_RUNS = 4
    """The needless symbols for 16 zeros that follow the block's last coefficient."""
    OVERRUN = 5
    """By how many blocks the end-of-band run passes the end of the interval."""
    PADDING = 6
    """The byte whose low bits pad this interval and the later ones."""
    JUNK = 7
    """The number of bytes before the restart marker, which are attached."""


class Note(NamedTuple):
    """One choice that the writer made at one block."""

    block: int
    kind: Kind
    value: int
    attached: bytes = b""


def pack(notes: Iterable[Note]) -> bytes:
    """The notes must be in order of block and kind."""
    fields, previous = [], 0
    for note in notes:
        key = len(Kind) * note.block + note.kind
        fields += [varint.pack(key - previous), varint.pack(note.value), note.attached]
        previous = key
    return b"".join(fields)


def unpack(data: bytes) -> dict[tuple[int, Kind], Note]:
    """The notes by block and kind."""
    reader, notes, key = varint.FieldReader(data), {}, 0
    try:
        while reader.left:
            key += reader.varint()
            block, kind, value = key // len(Kind), Kind(key % len(Kind)), reader.varint()
            size = {Kind.JUNK: value, Kind.FILLER_AC: -(-value // 8)}.get(kind, 0)
            notes[block, kind] = Note(block, kind, value, reader.take(size))
    except (EOFError, FormatError):
        raise DamagedJpeg("a scan's notes are cut short") from None
    return notes
