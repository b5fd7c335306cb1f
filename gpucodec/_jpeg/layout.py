"""Reads a picture's tables and headers into its frame and its scans, by the rules that libjpeg follows."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from . import huffman
from .errors import DamagedJpeg, NotRepackable
from .frame import ColourSpace, Component, Frame
from .markers import APP0, APP14, COM, DHT, DNL, DQT, DRI, SOS, Picture, Segment
from .metadata import ADOBE_PREFIX, JFIF_PREFIX, JFIF_SIZE

NATURAL = tuple(sorted(range(64), key=lambda i: (i // 8 + i % 8, i if (i // 8 + i % 8) % 2 else -i)))
"""The natural position of each zigzag position."""
_ZIGZAG = tuple(NATURAL.index(position) for position in range(64))

_BASELINE, _EXTENDED, _PROGRESSIVE, _FIRST_ARITHMETIC = 0xC0, 0xC1, 0xC2, 0xC9
_SKIPPED_MARKERS = frozenset([*range(APP0, APP0 + 16), COM, DNL, 0xCC])
_ADOBE_SIZE = 12
_LARGEST_SHIFT = 13
_SMOOTHED = slice(1, 10)
"""While these coefficients lack bits, libjpeg guesses them from the neighbouring blocks."""


class Table(NamedTuple):
    """A Huffman table, and where the file defines it."""

    codes: bytes
    segment: Segment | None = None
    """None for a standard table that the file leaves out."""
    start: int = 0


class ScanComponent(NamedTuple):
    """A component as one scan codes it."""

    index: int  # type: ignore[assignment]
    """Its place in the frame."""
    vertical: int
    horizontal: int
    """Its blocks in an MCU of this scan."""
    dc_table: int
    ac_table: int
    """The slots of its tables."""


class Scan(NamedTuple):
    """One pass over the blocks of some components."""

    components: tuple[ScanComponent, ...]
    progressive: bool
    first: int
    last: int
    """The band, as zigzag positions."""
    shift: int
    """The lowest bit that is coded."""
    refines: bool
    """Whether an earlier scan coded the bits above `shift`."""
    restart_interval: int
    tables: dict[int, Table]
    """Those that it uses, by slot."""
    start: int
    limit: int
    """Its data starts at `start` in the file, and the next segment at `limit`."""


class Layout(NamedTuple):
    """How a picture's coefficients are coded."""

    frame: Frame
    scans: list[Scan]
    complete: bool
    """Whether the scans code every bit of every coefficient."""
    smoothed: bool
    """Whether so much is missing that libjpeg's pixels are not those of the coefficients."""


def layout_of(picture: Picture) -> Layout:
    """Raises NotRepackable for anything but a sound, Huffman-coded DCT picture."""
    return _Parser(picture).parse()


class _FrameComponent(NamedTuple):
    """A component as the frame header gives it: its sampling factors and its quantisation table's number."""

    identifier: int
    vertical: int
    horizontal: int
    quantiser: int


class _Parser:
    """Follows the segments in order, since a table holds from where it is defined until it is replaced."""

    def __init__(self, picture: Picture) -> None:
        self.picture = picture
        self.components: list[_FrameComponent] = []
        self.progressive = False
        self.quantisers: dict[int, tuple[int, ...]] = {}
        self.tables = {slot: Table(codes) for slot, codes in huffman.STANDARD_TABLES.items()}
        self.restart_interval = 0
        self.scans: list[Scan] = []
        self.steps: dict[int, tuple[int, ...]] = {}
        """Each component keeps the quantiser that held at its first scan."""
        self.lowest_bits: list[list[int | None]] = []
        """For each component and zigzag position, the lowest bit that has been coded."""

    def parse(self) -> Layout:
        picture, complete = self.picture, False
        limits = [segment.start - 4 for segment in picture.segments[1:]] + [picture.end]
        for segment, limit in zip(picture.segments, limits, strict=True):
            if complete:
                # libjpeg has given the pixels of a single scan before it looks at what follows.
                if segment.marker == SOS and picture.has_end_marker and len(self.scans) > 1:
                    raise DamagedJpeg("it has a scan after its last coefficient")
            elif segment.marker == SOS:
                self.scans.append(self.read_scan_header(segment, limit))
                complete = all(bits.count(0) == 64 for bits in self.lowest_bits)
            elif segment.marker not in _SKIPPED_MARKERS:
                self.read_definitions(segment)
        if not self.scans or any(bits[0] is None for bits in self.lowest_bits):
            raise DamagedJpeg("a component has no scan")
        components = (
            Component(c.vertical, c.horizontal, self.steps[i]) for i, c in enumerate(self.components)
        )
        frame = Frame(picture.shape[0], picture.shape[1], self.colour_space(), tuple(components))
        smoothed = any(bit != 0 for bits in self.lowest_bits for bit in bits[_SMOOTHED])
        return Layout(frame, self.scans, complete, smoothed)

    def read_definitions(self, segment: Segment) -> None:
        body = self.picture.body(segment)
        if segment.marker == DQT:
            self.read_quantisers(body)
        elif segment.marker == DHT:
            self.read_huffman_tables(segment, body)
        elif segment.marker == DRI and len(body) == 2:
            self.restart_interval = int.from_bytes(body)
        elif segment == self.picture.frame_header:
            self.read_frame_header(segment.marker, body)
        else:
            raise DamagedJpeg(f"it has an unexpected segment with the marker 0x{segment.marker:02X}")

    def read_quantisers(self, body: bytes) -> None:
        position = 0
        while position < len(body):
            wide, number = divmod(body[position], 16)
            values = struct.Struct(">64H" if wide else "64B")
            if number > 3 or position + 1 + values.size > len(body):
                raise DamagedJpeg("a quantiser table is invalid")
            zigzag = values.unpack_from(body, position + 1)
            self.quantisers[number] = tuple([zigzag[k] for k in _ZIGZAG])
            position += 1 + values.size

    def read_huffman_tables(self, segment: Segment, body: bytes) -> None:
        position = 0
        while position < len(body):
            is_ac, number = divmod(body[position], 16)
            start = position + 1
            symbols = sum(body[start : start + huffman.LONGEST_CODE])
            position = start + huffman.LONGEST_CODE + symbols
            if is_ac > 1 or number > 3 or symbols > 256 or position > len(body):
                raise DamagedJpeg("a Huffman table is invalid")
            table = Table(body[start:position], segment, segment.start + start)
            self.tables[huffman.FIRST_AC_SLOT * is_ac + number] = table

    def read_frame_header(self, marker: int, body: bytes) -> None:
        height, width, count = self.picture.shape
        if marker >= _FIRST_ARITHMETIC:
            raise NotRepackable("arithmetic coding")
        if marker not in (_BASELINE, _EXTENDED, _PROGRESSIVE):
            raise NotRepackable("lossless or hierarchical coding")
        if not width or len(body) != 6 + 3 * count:
            raise DamagedJpeg("its frame header is invalid")
        if not height:
            raise NotRepackable("a height that follows the first scan")
        if count not in (1, 3, 4):
            raise NotRepackable("an unusual number of components")
        fields = struct.iter_unpack("BBB", body[6:])
        self.components = [_FrameComponent(name, both & 15, both >> 4, table) for name, both, table in fields]
        for factors in ([c.vertical for c in self.components], [c.horizontal for c in self.components]):
            if not all(1 <= factor <= 4 for factor in factors):
                raise DamagedJpeg("a sampling factor is not from 1 to 4")
            if any(max(factors) % factor for factor in factors):
                raise NotRepackable("fractional sampling")
        if count == 1:
            self.components = [self.components[0]._replace(vertical=1, horizontal=1)]
        self.progressive = marker == _PROGRESSIVE
        self.lowest_bits = [[None] * 64 for _ in range(count)]

    def read_scan_header(self, segment: Segment, limit: int) -> Scan:
        body = self.picture.body(segment)
        if not body or not body[0] or len(body) != 4 + 2 * body[0]:
            raise DamagedJpeg("a scan header is invalid")
        # A sequential scan codes everything, whatever its header says.
        first, last, bits = body[-3:] if self.progressive else (0, 63, 0)
        above, shift = divmod(bits, 16)
        if self.progressive:
            sound_band = last == 0 if first == 0 else first <= last < 64 and body[0] == 1
            if not sound_band or shift > _LARGEST_SHIFT or above not in (0, shift + 1):
                raise DamagedJpeg("a progressive scan has an invalid band or bit position")
        components = self.scan_components(body[1:-3])
        for component in components:
            self.record(component.index, slice(first, last + 1), above or None, shift)
        slots = [c.dc_table for c in components if not first and not above]
        slots += [c.ac_table for c in components if last]
        if not all(slot in self.tables for slot in slots):
            raise DamagedJpeg("a scan uses a Huffman table that is not defined")
        tables = {slot: self.tables[slot] for slot in slots}
        coding = self.progressive, first, last, shift, bool(above), self.restart_interval
        return Scan(tuple(components), *coding, tables, segment.stop, limit)

    def scan_components(self, fields: bytes) -> Sequence[ScanComponent]:
        found: dict[int, ScanComponent] = {}
        for identifier, tables in struct.iter_unpack("BB", fields):
            # Some writers give all components the same identifier.
            named = [
                i for i, c in enumerate(self.components) if c.identifier == identifier and i not in found
            ]
            if not named or tables & 0xCC:
                raise DamagedJpeg("a scan names a component or a table that the frame cannot have")
            component = self.components[named[0]]
            blocks = (component.vertical, component.horizontal) if len(fields) > 2 else (1, 1)
            found[named[0]] = ScanComponent(
                named[0], *blocks, tables >> 4, huffman.FIRST_AC_SLOT + tables % 16
            )
        return list(found.values())

    def record(self, index: int, band: slice, above: int | None, shift: int) -> None:
        """Takes note that a scan codes a band of this component, from bit `above` down to bit `shift`."""
        before = self.lowest_bits[index][band]
        if before.count(above) != len(before):
            raise DamagedJpeg("its scans repeat or skip some bits of a coefficient")
        self.lowest_bits[index][band] = [shift] * len(before)
        if index not in self.steps:
            if self.components[index].quantiser not in self.quantisers:
                raise DamagedJpeg("a component uses a quantiser table that is not defined")
            self.steps[index] = self.quantisers[self.components[index].quantiser]

    def colour_space(self) -> ColourSpace:
        """JFIF means YCbCr. Otherwise Adobe's segment decides, and without that the components' names."""
        if len(self.components) == 1:
            return "gray"
        adobe = self.header_segments(APP14, ADOBE_PREFIX, _ADOBE_SIZE)
        transformed = bool(adobe) and adobe[-1][_ADOBE_SIZE - 1] != 0
        if len(self.components) == 4:
            return "ycck" if transformed else "cmyk"
        if transformed or self.header_segments(APP0, JFIF_PREFIX, JFIF_SIZE):
            return "ycbcr"
        return "rgb" if adobe or bytes(c.identifier for c in self.components) == b"RGB" else "ycbcr"

    def header_segments(self, marker: int, prefix: bytes, size: int) -> list[bytes]:
        """The bodies of such segments before the first scan that have at least this size."""
        spans = (span for span in self.picture.spans(marker, prefix) if span.stop < self.scans[0].start)
        bodies = (prefix + self.picture.body(span) for span in spans)
        return [body for body in bodies if len(body) >= size]
