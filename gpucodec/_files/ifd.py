"""TIFF's image file directories, which EXIF uses too, as trees of uninterpreted values.

The libraries parse tags into Python values, and tifffile cannot write EXIF directories. Keeping the raw
values carries every tag over, known or not.
"""

import io
import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

from .contents import EXIF, XMP, ImageError
from .gaps import Span

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, LONG8 = 1, 2, 3, 4, 5, 7, 16
ORIENTATION, SUB_IFDS, EXIF_IFD, GPS_IFD = 274, 330, 34665, 34853

_POINTER_TAGS = (SUB_IFDS, 400, EXIF_IFD, GPS_IFD, 40965)
_POINTER_TYPES = (13, 18)
_INTEGERS = {BYTE: "B", SHORT: "H", LONG: "I", 13: "I", LONG8: "Q", 18: "Q"}
_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 129: 1}
_SIZES |= {16: 8, 17: 8, 18: 8}
_MAX_DEPTH = 4
_XMP_ORIENTATION = re.compile(rb"""tiff:Orientation\s*(?:=\s*["']|>)\s*(\d)""")


class Value(NamedTuple):
    """A tag's value: the code of its type, and its bytes in the directory's byte order."""

    type: int
    data: bytes


@dataclass
class Directory:
    """The tags of one image or of one part of an EXIF block, and the directories that it points to."""

    order: str
    """The byte order of the values, as `struct` spells it."""
    tags: dict[int, Value] = field(default_factory=dict)
    children: dict[int, list["Directory"]] = field(default_factory=dict)
    offset: int = 0
    further_texts: list[tuple[int, Value]] = field(default_factory=list)
    """The later values of text tags that come more than once, as tifffile's two descriptions do."""
    unread: dict[int, str] = field(default_factory=dict)
    """The tags whose values could not be read, with the causes."""

    def data(self, tag: int) -> bytes:
        return self.tags[tag].data if tag in self.tags else b""

    def numbers(self, tag: int) -> tuple[int, ...]:
        value = self.tags.get(tag)
        return _numbers(value, self.order) if value else ()

    def number(self, tag: int, default: int) -> int:
        return (*self.numbers(tag), default)[0]

    def put(self, tag: int, kind: int, *numbers: int) -> None:
        code = "I" if kind == RATIONAL else _INTEGERS[kind]
        self.tags[tag] = Value(kind, struct.pack(f"{self.order}{len(numbers)}{code}", *numbers))

    def drop(self, *tags: int) -> None:
        for tag in tags:
            self.tags.pop(tag, None)
        self.further_texts = [entry for entry in self.further_texts if entry[0] not in tags]

    def images(self) -> Iterator["Directory"]:
        """This directory, then those of its sub-images."""
        yield self
        for child in self.children.get(SUB_IFDS, ()):
            yield from child.images()

    def orientation(self, xmp: bytes | None = None) -> int:
        """The value of the orientation tag, or else the one in `xmp`, or else 1."""
        match = _XMP_ORIENTATION.search(xmp or b"")
        value = self.number(ORIENTATION, int(match[1]) if match else 1)
        return value if 1 <= value <= 8 else 1


def _numbers(value: Value, order: str) -> tuple[int, ...]:
    if value.type not in _INTEGERS:
        return ()
    return struct.unpack(f"{order}{len(value.data) // _SIZES[value.type]}{_INTEGERS[value.type]}", value.data)


class DirectoryReader:
    """Reads the directories of a TIFF file. A tag that cannot be read is noted, and is no error."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size = file.seek(0, io.SEEK_END)
        self._budget = 4 * self.size  # values may overlap, and so describe far more than the file holds
        self._values: dict[tuple[int, int], bytes] = {}
        self._seen: set[int] = set()
        self.spans: list[Span] = []
        """The parts of the file that have been read."""
        self.unkept: list[int] = []
        """The tags that are in no directory: those that are unread, of an unknown type, or repeated."""
        head = self._read(0, 8)
        self.order = "<" if head[:2] == b"II" else ">"
        self.big = head[2:4] in (b"+\0", b"\0+")
        self.header_size = 16 if self.big else 8
        self._word = struct.Struct(self.order + ("Q" if self.big else "I"))
        self._count = struct.Struct(self.order + ("Q" if self.big else "H"))
        self._entry = struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))
        self._first: int = self._word.unpack(self._read(self._word.size, self._word.size))[0]

    def first(self) -> Directory:
        """The first directory, or as much of it as there is."""
        return self._directory(self._first, 0, partial=True)[0]

    def at(self, offset: int) -> Directory:
        return self._directory(offset, 0)[0]

    def all(self) -> list[Directory]:
        return self._chain(self._first, 0)

    def _chain(self, offset: int, depth: int) -> list[Directory]:
        chain = []
        while offset and offset not in self._seen:
            self._seen.add(offset)
            directory, offset = self._directory(offset, depth)
            chain.append(directory)
        return chain

    def _directory(self, offset: int, depth: int, partial: bool = False) -> tuple[Directory, int]:
        if depth > _MAX_DEPTH:
            raise ImageError(f"its directories are nested more than {_MAX_DEPTH} deep")
        (count,) = self._count.unpack(self._read(offset, self._count.size))
        start = offset + self._count.size
        if partial:
            count = min(count, (self.size - start) // self._entry.size)
        entries = self._read(start, count * self._entry.size)
        end = start + len(entries)
        link = self._read(end, min(self._word.size, self.size - end)).ljust(self._word.size, b"\0")
        self._spend(len(entries))
        directory = Directory(self.order, offset=offset)
        for tag, kind, length, inline in self._entry.iter_unpack(entries):
            if not tag and not kind:  # some writers leave entries of zeros
                continue
            try:
                if kind not in _SIZES:
                    raise ImageError(f"its tag {tag} has the unknown type {kind}")
                self._add(directory, tag, Value(kind, self._value(length * _SIZES[kind], inline)), depth)
            except ImageError as error:
                if self._budget < 0:
                    raise
                directory.unread[tag] = str(error)
                self.unkept.append(tag)
        return directory, self._word.unpack(link)[0]

    def _add(self, directory: Directory, tag: int, value: Value, depth: int) -> None:
        if tag == SUB_IFDS:
            chains = (self._chain(at, depth + 1) for at in _numbers(value, self.order))
            directory.children[tag] = [child for chain in chains for child in chain]
        elif tag in _POINTER_TAGS or value.type in _POINTER_TYPES:
            places = _numbers(value, self.order)[:1]
            directory.children[tag] = [self._directory(at, depth + 1)[0] for at in places if at]
        elif directory.tags.setdefault(tag, value) != value:
            if value.type == ASCII:
                directory.further_texts.append((tag, value))
            else:
                self.unkept.append(tag)

    def _value(self, size: int, inline: bytes) -> bytes:
        if size <= len(inline):
            return inline[:size]
        place = (self._word.unpack(inline)[0], size)
        if place not in self._values:
            self._values[place] = self._read(*place)
            self._spend(size)
        return self._values[place]

    def _spend(self, size: int) -> None:
        self._budget -= size + 1
        if self._budget < 0:
            raise ImageError("its tags overlap one another")

    def _read(self, offset: int, size: int) -> bytes:
        if offset + size > self.size:
            raise ImageError(
                f"it is cut short: its tags reach byte {offset + size:,}, but it has {self.size:,} bytes"
            )
        self.spans.append(Span(offset, offset + size))
        self._file.seek(offset)
        return self._file.read(size)


class DirectoryWriter:
    """Builds a file in order: the header, whatever is placed, then the directories."""

    def __init__(self, order: str, big: bool = False) -> None:
        self._order = order
        self._word = "Q" if big else "I"
        self._count = "Q" if big else "H"
        self._width = 8 if big else 4
        self._values: dict[bytes, int] = {}
        self.offset_type = LONG8 if big else LONG
        self._out = bytearray(b"II" if order == "<" else b"MM")
        self._out += struct.pack(order + "HHHQ", 43, 8, 0, 0) if big else struct.pack(order + "HI", 42, 0)

    def place(self, data: bytes) -> int:
        self._out += data
        return len(self._out) - len(data)

    def finish(self, directories: Sequence[Directory]) -> bytes:
        struct.pack_into(self._order + self._word, self._out, self._width, self._chain(directories)[0])
        return bytes(self._out)

    def _chain(self, directories: Sequence[Directory]) -> list[int]:
        offsets: list[int] = []
        link = 0
        for directory in directories:
            offsets.append(self._directory(directory))
            if link:
                struct.pack_into(self._order + self._word, self._out, link, offsets[-1])
            link = len(self._out) - self._width
        return offsets

    def _directory(self, directory: Directory) -> int:
        whole = Directory(self._order, dict(directory.tags))
        for tag, children in directory.children.items():
            if children:
                whole.put(tag, self.offset_type, *self._chain(children))
        values = sorted([*whole.tags.items(), *directory.further_texts], key=lambda entry: entry[0])
        entries = [struct.pack(self._order + self._count, len(values))]
        for tag, (kind, data) in values:
            count = len(data) // _SIZES[kind]
            if len(data) > self._width:
                if data not in self._values:
                    self._values[data] = self._aligned(data)
                data = struct.pack(self._order + self._word, self._values[data])
            entries.append(struct.pack(f"{self._order}HH{self._word}{self._width}s", tag, kind, count, data))
        return self._aligned(b"".join(entries) + bytes(self._width))

    def _aligned(self, data: bytes) -> int:
        self._out += bytes(len(self._out) % 2)
        return self.place(data)


def parse_exif(exif: bytes | None) -> Directory | None:
    """The main directory of an EXIF block, or None when there is none that can be read."""
    try:
        return DirectoryReader(io.BytesIO(bare_exif(exif))).first() if exif else None
    except ImageError:
        return None


def bare_exif(exif: bytes) -> bytes:
    """An EXIF block from its TIFF header on. Some programs write the prefix before it twice."""
    return re.sub(rb"\A(?:Exif\0\0)+", b"", exif)


def orientation_of(exif: bytes | None, xmp: bytes | None = None) -> int:
    """The orientation that viewers apply: that of the EXIF block if it gives one, and else the XMP's."""
    return (parse_exif(exif) or Directory("<")).orientation(xmp)


def exif_of(metadata: Mapping[str, bytes], orientation: int) -> bytes:
    """The stored EXIF block, made to give the page's orientation if that was found elsewhere."""
    exif = bare_exif(metadata.get(EXIF, b""))
    if exif and orientation in (1, orientation_of(exif, metadata.get(XMP))):
        return exif
    directory = parse_exif(exif) or Directory("<")
    directory.put(ORIENTATION, SHORT, orientation)
    return DirectoryWriter(directory.order).finish([directory])
