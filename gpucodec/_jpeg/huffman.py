"""Huffman tables. A table is as in a DHT segment: 16 counts of codes by length, and then the symbols."""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping

from .errors import DamagedJpeg

LONGEST_CODE = 16
SLOTS = 8
"""A scan has four tables for DC coefficients, and then four for AC coefficients."""
FIRST_AC_SLOT = 4
DERIVED = bytes(LONGEST_CODE)
"""This table has no codes. It stands for the optimal table of the first scan that uses it."""

END_OF_BLOCK, ZERO_RUN = 0x00, 0xF0
"""The symbols for the end of a block and for 16 zeros."""

_RESERVED = 256
"""A symbol that occurs once and is then removed, so that no code is all ones."""


def _standard_ac_table(counts: str, common_symbols: str) -> bytes:
    """The other symbols of up to 10 bits follow the common ones, in rising order."""
    common = bytes.fromhex(common_symbols)
    rare = bytes(symbol for symbol in range(256) if 1 <= symbol & 15 <= 10 and symbol not in common)
    return bytes.fromhex(counts) + common + rare


STANDARD_TABLES = {
    0: bytes.fromhex("00010501010101010100000000000000") + bytes(range(12)),
    4: _standard_ac_table(
        "0002010303020403050504040000017d",
        "01020300041105122131410613516107227114328191a1082342b1c11552d1f02433627282",
    ),
    1: bytes.fromhex("00030101010101010101010000000000") + bytes(range(12)),
    5: _standard_ac_table(
        "00020102040403040705040400010277",
        "000102031104052131061241510761711322328108144291a1b1c109233352f0156272d10a162434e125f1",
    ),
}
"""The tables of T.81's annex K.3, by slot. Frames of Motion JPEG use them without defining them."""


def extra_bits(symbol: int) -> int:
    """The number of plain bits that follow a symbol's code."""
    return 0 if symbol == ZERO_RUN else symbol & 15 or symbol >> 4


def codes_of(table: bytes) -> Iterator[tuple[int, str]]:
    """Each symbol with its code, as a string of 0 and 1."""
    symbols, code = iter(table[LONGEST_CODE:]), 0
    for length, count in enumerate(table[:LONGEST_CODE], 1):
        for _ in range(count):
            if code >> length:
                raise DamagedJpeg("a Huffman table has too many codes")
            yield next(symbols), f"{code:0{length}b}"
            code += 1
        code <<= 1


def optimal_table(counts: Mapping[int, int]) -> bytes:
    """The table of T.81's annex K.2 for these counts of symbols, with ties broken as libjpeg breaks them."""
    if not counts:
        return DERIVED
    # A tree is named by one of its symbols. Of two with the same count, the higher name comes first.
    trees = sorted((count, -symbol, [symbol]) for symbol, count in {**counts, _RESERVED: 1}.items())
    lengths: Counter[int] = Counter()
    while len(trees) > 1:
        (count, name, symbols), (next_count, _, next_symbols) = heapq.heappop(trees), heapq.heappop(trees)
        lengths.update(symbols + next_symbols)
        heapq.heappush(trees, (count + next_count, name, symbols + next_symbols))

    # Of two codes that are too long, one takes their prefix, and the other joins a shorter code.
    with_length = Counter(lengths.values())
    while (longest := max(+with_length)) > LONGEST_CODE:
        shorter = max(length for length in +with_length if length < longest - 1)
        with_length.update([longest - 1, shorter + 1, shorter + 1])
        with_length.subtract([longest, longest, shorter])
    with_length[longest] -= 1
    ordered = sorted(counts, key=lambda symbol: (lengths[symbol], symbol))
    return bytes([*(with_length[length] & 0xFF for length in range(1, LONGEST_CODE + 1)), *ordered])
