"""The order in which a scan codes its blocks."""

from collections.abc import Iterator, Sequence
from itertools import count, product
from typing import NamedTuple

from ..frame import Blocks
from ..layout import Scan, ScanComponent

LONGEST_EOB_RUN = 32767
_FIRST_RESTART = 0xD0


class Block(NamedTuple):
    """One block in its turn."""

    number: int
    component: ScanComponent
    coefficients: Blocks | None
    """The 64 in natural order, or None for a filler block, which only completes an MCU."""


def intervals(scan: Scan, blocks: Sequence[Blocks]) -> Iterator[tuple[Iterator[Block], bytes]]:
    """The blocks of each restart interval, and the marker that follows it. The last has none."""
    lead = scan.components[0]
    rows, columns = blocks[lead.index].shape[:2]
    rows, columns = -(-rows // lead.vertical), -(-columns // lead.horizontal)
    mcus, numbers = range(rows * columns), count()

    def blocks_of(some: range) -> Iterator[Block]:
        for mcu, component in product(some, scan.components):
            array = blocks[component.index]
            top, left = mcu // columns * component.vertical, mcu % columns * component.horizontal
            for y, x in product(
                range(top, top + component.vertical), range(left, left + component.horizontal)
            ):
                visible = y < array.shape[0] and x < array.shape[1]
                yield Block(next(numbers), component, array[y, x] if visible else None)

    length = scan.restart_interval or len(mcus)
    for restarts, start in enumerate(mcus[::length]):
        marker = bytes([0xFF, _FIRST_RESTART + restarts % 8]) if start + length < len(mcus) else b""
        yield blocks_of(mcus[start : start + length]), marker
