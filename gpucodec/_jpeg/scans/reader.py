"""Reads a scan's Huffman codes into coefficients, and notes whatever else it takes to write them again."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .. import huffman
from ..errors import DamagedJpeg
from ..frame import Blocks
from ..huffman import END_OF_BLOCK, ZERO_RUN
from ..layout import NATURAL, Scan
from . import notes
from .blocks import LONGEST_EOB_RUN, Block, intervals
from .notes import Kind, Note

_END_OF_DATA = re.compile(rb"\xff(?!\x00)|\Z")
_MARKER = re.compile(rb"\xff[^\x00\xff]")
_ENDS_EARLY = "a scan ends before its last block"
_OUT_OF_RANGE = "a coefficient is out of range"
_TOO_MANY = "a block has too many coefficients"


def _signed(extra: int, size: int) -> int:
    """The number that `size` extra bits stand for. Those with a leading 0 are negative."""
    return extra if extra >> max(size - 1, 0) else extra - (1 << size) + 1


class ScanReader:
    """Reads one scan. It keeps the bits of a restart interval as a string of 0 and 1."""

    def __init__(self, scan: Scan, tables: Sequence[bytes], blocks: Sequence[Blocks], data: bytes) -> None:
        self.scan, self.blocks, self.data = scan, blocks, data
        self.symbols = [{code: symbol for symbol, code in huffman.codes_of(table)} for table in tables]
        self.counts: list[Counter[int]] = [Counter() for _ in tables]
        self.notes: list[Note] = []
        self.number = self.longest_run = self.position = 0
        self.padding = 0xFF

    def read(self) -> tuple[int, bytes, list[bytes]]:
        """The fields of a ReadScan."""
        for blocks, restart in intervals(self.scan, self.blocks):
            self.start_interval()
            for block in blocks:
                self.number = block.number
                if self.scan.first == 0:
                    self.read_dc(block)
                if self.scan.last:
                    self.read_ac(block.component.ac_table, block.coefficients)
            self.end_interval(restart)
        verbatim = any(note.kind == Kind.FILLER_AC for note in self.notes)
        derivable = [b"" if verbatim else huffman.optimal_table(counts) for counts in self.counts]
        return self.position, notes.pack(self.needed_notes()), derivable

    def note(self, kind: Kind, value: int, attached: bytes = b"") -> None:
        self.notes.append(Note(self.number, kind, value, attached))

    def needed_notes(self) -> list[Note]:
        """Until here, a NEW_RUN note has the length of the run before. After the longest, none is needed."""
        needed = [
            note._replace(value=0) if note.kind == Kind.NEW_RUN else note
            for note in self.notes
            if (note.kind, note.value) != (Kind.NEW_RUN, self.longest_run)
        ]
        if len(needed) < len(self.notes) and self.longest_run < LONGEST_EOB_RUN:
            needed.insert(0, Note(0, Kind.LONGEST_RUN, self.longest_run))
        return needed

    def start_interval(self) -> None:
        end = next(_END_OF_DATA.finditer(self.data, self.position)).start()
        self.unstuffed = self.data[self.position : end].replace(b"\xff\x00", b"\xff")
        self.bits = f"{int.from_bytes(bytes([1]) + self.unstuffed):b}"[1:]
        self.bits_read = 0
        self.previous_dc: Counter[int] = Counter()
        self.run_left = 0
        """The blocks that the end-of-band run still covers."""
        self.run_length = 0
        """The length of the run that the block before was in, or 0."""

    def end_interval(self, restart: bytes) -> None:
        if self.run_left:
            self.note(Kind.OVERRUN, self.run_left)
        spare = -self.bits_read % 8
        padding, ones = self.take(spare), (1 << spare) - 1
        if padding != self.padding & ones:
            self.padding = 0xFF if padding == ones else padding
            self.note(Kind.PADDING, self.padding)
        size = self.bits_read // 8
        self.position += size + self.unstuffed.count(0xFF, 0, size)
        if not restart:
            return
        marker = _MARKER.search(self.data, self.position)
        if not marker or marker[0] != restart:
            raise DamagedJpeg("a restart marker is out of order" if marker else _ENDS_EARLY)
        if junk := self.data[self.position : marker.start()]:
            self.note(Kind.JUNK, len(junk), junk)
        self.position = marker.end()

    def take(self, count: int) -> int:
        self.bits_read += count
        if self.bits_read > len(self.bits):
            raise DamagedJpeg(_ENDS_EARLY)
        return int("0" + self.bits[self.bits_read - count : self.bits_read], 2)

    def read_symbol(self, slot: int) -> tuple[int, int]:
        """A symbol, and the plain bits that follow its code."""
        for stop in range(self.bits_read + 1, self.bits_read + huffman.LONGEST_CODE + 1):
            if stop > len(self.bits):
                raise DamagedJpeg(_ENDS_EARLY)
            if (symbol := self.symbols[slot].get(self.bits[self.bits_read : stop])) is not None:
                self.bits_read = stop
                self.counts[slot][symbol] += 1
                return symbol, self.take(huffman.extra_bits(symbol))
        raise DamagedJpeg("a scan has a code that its Huffman table lacks")

    def read_dc(self, block: Block) -> None:
        index = block.component.index
        if self.scan.refines:
            difference = self.take(1) - self.previous_dc[index]
        else:
            size, extra = self.read_symbol(block.component.dc_table)
            if size > 15:
                raise DamagedJpeg(_OUT_OF_RANGE)
            difference = _signed(extra, size)
        self.previous_dc[index] += difference
        value = self.previous_dc[index] << self.scan.shift
        if not -(2**15) <= value < 2**15:
            raise DamagedJpeg(_OUT_OF_RANGE)
        if block.coefficients is not None:
            block.coefficients[0] |= value
        elif difference:
            self.note(Kind.FILLER_DC, 2 * abs(difference) + (difference < 0))

    def read_ac(self, slot: int, coefficients: Blocks | None) -> None:
        if coefficients is None:
            self.read_filler_band(slot)
        elif zero_runs := self.read_band(slot, coefficients):
            self.note(Kind.ZERO_RUNS, zero_runs)
        if self.run_left:
            self.run_left -= 1
        else:
            self.run_length = 0

    def read_filler_band(self, slot: int) -> None:
        """The AC codes of a filler block are kept as they are, unless there is only the end of the block."""
        start, coefficients = self.bits_read, np.zeros(64, np.int16)
        if self.read_band(slot, coefficients) or coefficients.any():
            bits = self.bits[start : self.bits_read]
            self.note(
                Kind.FILLER_AC, len(bits), bytes(int(bits[i : i + 8], 2) for i in range(0, len(bits), 8))
            )

    def read_band(self, slot: int, coefficients: Blocks) -> int:
        """Gives the number of symbols for 16 zeros after the last new coefficient."""
        first, last, shift = max(self.scan.first, 1), self.scan.last, self.scan.shift
        k, zero_runs = first, 0
        while k <= last and not self.run_left:
            symbol, extra = self.read_symbol(slot)
            zeros, size = divmod(symbol, 16)
            if not size and symbol != ZERO_RUN:
                self.end_band(symbol, extra, k == first)
                break
            k = self.pass_zeros(coefficients, k, zeros)
            if size and k > last:
                raise DamagedJpeg(_TOO_MANY)
            if size > (1 if self.scan.refines else 15 - shift):
                raise DamagedJpeg(_OUT_OF_RANGE)
            if size:
                coefficients[NATURAL[k]] = _signed(extra, size) << shift
            k, zero_runs = k + 1, 0 if size else zero_runs + 1
        self.pass_zeros(coefficients, k, 64)
        return zero_runs

    def pass_zeros(self, coefficients: Blocks, start: int, zeros: int) -> int:
        """Gives the position of the zero after so many others. It refines the coefficients on the way."""
        if not self.scan.refines:
            return start + zeros
        for k in range(start, self.scan.last + 1):
            if value := int(coefficients[NATURAL[k]]):
                coefficients[NATURAL[k]] += (1 if value > 0 else -1) * self.take(1) << self.scan.shift
            elif (zeros := zeros - 1) < 0:
                return k
        return self.scan.last + 1

    def end_band(self, symbol: int, extra: int, is_first_symbol: bool) -> None:
        if not self.scan.progressive:
            if symbol != END_OF_BLOCK:
                raise DamagedJpeg("a sequential scan has an end-of-band run")
            return
        if is_first_symbol and self.run_length:
            self.note(Kind.NEW_RUN, self.run_length)
        self.run_left = self.run_length = (1 << (symbol >> 4)) + extra
        self.longest_run = max(self.longest_run, self.run_length)
