"""A plane's passes, and the stop mark that ends a substream early at one. Only `transcode` writes a mark."""

from typing import NamedTuple

LIP, LIS2, LIS4, REFINEMENT = range(4)
PASSES = 4


class Mark(NamedTuple):
    """The substream's last pass, and how far it goes."""

    plane: int
    kind: int
    members: int
    """So many of the substream's chunks take part in that pass."""
    blocks: int = 64
    """In a refinement pass, so many blocks of the last of them count as refined."""

    @property
    def number(self) -> int:
        return self.members << 15 | self.blocks << 8 | self.kind << 6 | self.plane

    @classmethod
    def of(cls, number: int) -> "Mark":
        return cls(number & 63, number >> 6 & 3, number >> 15, number >> 8 & 127)
