"""Writes a scan in two steps: its coefficients become tokens, and the tokens become bytes.

Between the steps, the tokens are counted to derive the Huffman tables that the remainder leaves out.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .. import huffman
from ..errors import DamagedJpeg
from ..frame import Blocks
from ..huffman import END_OF_BLOCK, ZERO_RUN
from ..layout import NATURAL, Scan
from . import notes
from .blocks import LONGEST_EOB_RUN, Block, intervals
from .notes import Kind


class _Symbol(NamedTuple):
    """A token that a Huffman table codes. The other tokens are plain bits, as strings of 0 and 1."""

    slot: int
    symbol: int


class _Interval(NamedTuple):
    """A restart interval before its symbols have codes."""

    tokens: list[_Symbol | str]
    padding: int
    following: bytes
    """Any junk, and the restart marker."""


def _bits(value: int, count: int) -> str:
    """The lowest `count` bits of the value."""
    return f"{value & (1 << count) - 1 | 1 << count:b}"[1:]


def _value_tokens(slot: int, zeros: int, value: int) -> list[_Symbol | str]:
    size = abs(value).bit_length()
    return [_Symbol(slot, (zeros << 4 | size) & 0xFF), _bits(value - (value < 0), size)]


class ScanWriter:
    """Writes one scan."""

    def __init__(self, scan: Scan, tables: Sequence[bytes], blocks: Sequence[Blocks], packed: bytes) -> None:
        self.scan, self.tables, self.blocks, self.notes = scan, tables, blocks, notes.unpack(packed)
        self.number = 0
        self.longest_run = min(self.noted(Kind.LONGEST_RUN, LONGEST_EOB_RUN), LONGEST_EOB_RUN)
        self.run = 0
        """The blocks of the end-of-band run that is not written yet."""
        self.corrections: list[str] = []
        """The bits that refine the coefficients of those blocks."""
        self.tokens: list[_Symbol | str] = []
        self.previous_dc: Counter[int] = Counter()
        self.padding = 0xFF

    def write(self) -> tuple[bytes, list[bytes]]:
        """The fields of a WrittenScan."""
        tokenised = []
        for blocks, restart in intervals(self.scan, self.blocks):
            for block in blocks:
                self.number = block.number
                if self.scan.first == 0:
                    self.write_dc(block)
                if self.scan.last:
                    self.write_ac(block.component.ac_table, block.coefficients)
            tokenised.append(self.end_interval(restart))

        counts = Counter(token for each in tokenised for token in each.tokens if isinstance(token, _Symbol))
        tables = list(self.tables)
        for slot, table in enumerate(tables):
            if table == huffman.DERIVED:
                tables[slot] = huffman.optimal_table(
                    {t.symbol: n for t, n in counts.items() if t.slot == slot}
                )
        codes: dict[_Symbol, str] = {}
        for slot, table in enumerate(tables):
            for symbol, code in huffman.codes_of(table):
                codes.setdefault(_Symbol(slot, symbol), code)

        parts = []
        for tokens, padding, following in tokenised:
            bits = "".join(token if isinstance(token, str) else codes.get(token, "") for token in tokens)
            bits += _bits(padding, -len(bits) % 8)
            parts += [int("0" + bits, 2).to_bytes(len(bits) // 8).replace(b"\xff", b"\xff\x00"), following]
        return b"".join(parts), tables

    def noted(self, kind: Kind, default: int = 0) -> int:
        note = self.notes.get((self.number, kind))
        return note.value if note else default

    def end_interval(self, restart: bytes) -> _Interval:
        self.run += self.noted(Kind.OVERRUN)
        self.end_run()
        self.padding = self.noted(Kind.PADDING, self.padding)
        junk = self.notes.get((self.number, Kind.JUNK))
        interval = _Interval(self.tokens, self.padding, junk.attached + restart if junk else restart)
        self.tokens, self.previous_dc = [], Counter()
        return interval

    def write_dc(self, block: Block) -> None:
        previous = self.previous_dc[block.component.index]
        if block.coefficients is None:
            magnitude, negative = divmod(self.noted(Kind.FILLER_DC), 2)
            value = previous - magnitude if negative else previous + magnitude
        else:
            value = int(block.coefficients[0]) >> self.scan.shift
        if self.scan.refines:
            self.tokens.append(_bits(value, 1))
        else:
            self.tokens += _value_tokens(block.component.dc_table, 0, value - previous)
        self.previous_dc[block.component.index] = value

    def write_ac(self, slot: int, coefficients: Blocks | None) -> None:
        if verbatim := self.notes.get((self.number, Kind.FILLER_AC)):
            self.tokens += [
                _bits(byte, min(8, verbatim.value - 8 * i)) for i, byte in enumerate(verbatim.attached)
            ]
            return
        values = [0] * 64 if coefficients is None else coefficients.tolist()
        band = [values[position] for position in NATURAL[max(self.scan.first, 1) : self.scan.last + 1]]
        band = [
            abs(value) >> self.scan.shift if value > 0 else -(-value >> self.scan.shift) for value in band
        ]
        # In a refining scan, a coefficient that earlier scans made known gets one plain bit and no symbol.
        new = [k for k, value in enumerate(band) if (abs(value) == 1 if self.scan.refines else value)]
        zero_runs = min(self.noted(Kind.ZERO_RUNS), 4)
        if new or zero_runs or (self.number, Kind.NEW_RUN) in self.notes or self.run >= self.longest_run:
            self.end_run()

        zeros, corrections, is_open = 0, [], False
        for k, value in enumerate(band):
            is_open = True
            if value and k not in new:
                corrections.append(_bits(value, 1))
                continue
            if value:
                self.tokens += _value_tokens(slot, zeros, value)
            elif zeros == 15 and ((new and k < new[-1]) or zero_runs):
                self.tokens.append(_Symbol(slot, ZERO_RUN))
                zero_runs -= not new or k > new[-1]
            else:
                zeros += 1
                continue
            self.tokens += corrections
            zeros, corrections, is_open = 0, [], False
        if zero_runs:  # the last of them reaches past the band
            self.tokens += [_Symbol(slot, ZERO_RUN), *corrections]
        elif is_open and self.scan.progressive:
            self.run += 1
            self.corrections += corrections
        elif is_open:
            self.tokens.append(_Symbol(slot, END_OF_BLOCK))

    def end_run(self) -> None:
        """Writes the end-of-band run so far, and the correction bits of its blocks."""
        if self.run > LONGEST_EOB_RUN:
            raise DamagedJpeg("an end-of-band run is too long")
        if self.run:
            size = self.run.bit_length() - 1
            self.tokens += [_Symbol(self.scan.components[0].ac_table, size << 4), _bits(self.run, size)]
            self.tokens += self.corrections
        self.run, self.corrections = 0, []
