"""Binary decisions and numbers under adaptive odds.

Every method takes what the encoder knows and gives what was coded, so that one walk serves both sides.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import TypeAlias

from ..._coders.ranges import RangeDecoder, RangeEncoder

Odds: TypeAlias = tuple[int, int]
"""The lean, which is 2**24 * (probability of a 1 - 1/2), and the number of decisions seen."""
_EVEN: Odds = 0, 0
_HALF = 1 << 23


class CutShortError(Exception):
    """A decision depends on bytes that are missing."""


def _learned(odds: Odds, bit: bool) -> Odds:
    lean, seen = odds
    goal = _HALF - 1 if bit else -_HALF
    return lean + ((goal - lean) * (131072 // (2 * seen + 3)) >> 16), min(seen + 1, 255)


class Side(ABC):
    """The encoder's or the decoder's end of a substream, with the odds of every context that it has met."""

    def __init__(self) -> None:
        self._odds: dict[Hashable, Odds] = {}

    @abstractmethod
    def put(self, chance: int, bit: bool) -> bool:
        """Codes a decision whose chance of being 1 is given in 65536ths."""

    def flag(self, bit: bool) -> bool:
        return self.put(32768, bit)

    def bit(self, context: Hashable, bit: bool, first: Odds = _EVEN) -> bool:
        odds = self._odds.get(context, first)
        bit = self.put((odds[0] >> 8) + 32768 | 1, bit)
        self._odds[context] = _learned(odds, bit)
        return bit

    def fine_bit(self, parent: Hashable, detail: int, bit: bool) -> bool:
        """A fine context starts from the odds of its parent, and teaches it while it is young."""
        lean, seen = parent_odds = self._odds.get(parent, _EVEN)
        first = lean, min(seen, 3)
        young = self._odds.get((parent, detail), first)[1] < 16
        bit = self.bit((parent, detail), bit, first)
        if young:
            self._odds[parent] = _learned(parent_odds, bit)
        return bit

    def number(self, context: Hashable, most_bits: int, number: int) -> int:
        if self.bit((context, "zero"), number == 0):
            return 0
        negative, magnitude = self.bit((context, "negative"), number < 0), abs(number)
        length = 1
        while length < most_bits and self.bit((context, "longer", negative, length), magnitude >> length > 0):
            length += 1
        found = 1
        for place in range(length - 2, -1, -1):
            bit = bool(magnitude >> place & 1)
            found += found + (self.bit((context, "second", length), bit) if found == 1 else self.flag(bit))
        return -found if negative else found


class DecisionWriter(Side):
    """The encoder's side, which writes each decision that it is given."""

    def __init__(self) -> None:
        super().__init__()
        self._coder, self._certain = RangeEncoder(), bytearray()

    def put(self, chance: int, bit: bool) -> bool:
        self._coder.write([chance], [bit])
        return bit

    def certain(self) -> int:
        """The number of bytes that no later decision can change."""
        self._certain += self._coder.flush(final=False)
        return len(self._certain)

    def finish(self) -> bytes:
        return bytes(self._certain) + self._coder.flush(final=True)


class DecisionReader(Side):
    """The decoder's side, which ignores the decision that it is given and reads one."""

    def __init__(self, data: bytes) -> None:
        super().__init__()
        self._coder = RangeDecoder(data)

    def put(self, chance: int, bit: bool) -> bool:
        if not (bits := self._coder.read([chance])):
            raise CutShortError
        return bits[0]
